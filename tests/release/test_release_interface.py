"""Later code may add to release 0.1's import paths, names, arguments and flags, but not remove."""

import importlib
import json

import pytest
import release_views as views
from release_views import RELEASE

NAMES, FLAGS = (json.loads((RELEASE / f"{name}.json").read_text()) for name in ("names", "flags"))


def assert_takes_the_same_calls(function, old):
    new = views.parameters(function)
    for name, parameter in old.items():
        assert name in new, f"{function} lost {name}"
        assert parameter["required"] or not new[name]["required"], f"{name} became required"
        if "position" in parameter:
            assert new[name].get("position") == parameter["position"], f"{name} moved"
    assert not [name for name in new.keys() - old.keys() if new[name]["required"]]


def test_every_import_path_works():
    paths = (RELEASE / "modules.txt").read_text().split()
    assert len(paths) > 50
    for path in paths:
        assert importlib.import_module(path).__name__.startswith("qpgym")


@pytest.mark.parametrize("reference", NAMES)
def test_a_name_keeps_its_members_and_arguments(reference):
    (path, name), old = reference.split(":"), NAMES[reference]
    module = importlib.import_module(path)
    assert hasattr(module, name)
    value = getattr(module, name)
    if "members" in old:
        assert set(old["members"]) <= {*views.members(value), *dir(value)}
    if "parameters" in old:
        assert_takes_the_same_calls(value, old["parameters"])
    for method, parameters in old.get("methods", {}).items():
        assert_takes_the_same_calls(getattr(value, method), parameters)


@pytest.mark.parametrize("reference", ["qpgym:Protocol", "qpgym.env:QPADMMEnv"])
def test_what_defines_an_episode_keeps_its_defaults(reference):
    path, name = reference.split(":")
    new = views.parameters(getattr(importlib.import_module(path), name))
    for argument, old in NAMES[reference]["parameters"].items():
        assert new[argument].get("default") == old.get("default"), argument


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_keeps_its_flags(command):
    assert "--help" in FLAGS[command]
    assert set(FLAGS[command]) <= set(views.flags(command))
