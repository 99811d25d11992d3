"""Later code may add to a release's import paths, names, arguments and flags, but not remove."""

import importlib

import pytest
import release_views as views
from release_views import FIXTURES, RELEASES

NAMES, FLAGS = views.entries("names"), views.entries("flags")


def assert_takes_the_same_calls(function, old):
    new = views.parameters(function)
    for name, parameter in old.items():
        assert name in new, f"{function} lost {name}"
        assert parameter["required"] or not new[name]["required"], f"{name} became required"
        if "position" in parameter:
            assert new[name].get("position") == parameter["position"], f"{name} moved"
    assert not [name for name in new.keys() - old.keys() if new[name]["required"]]


@pytest.mark.parametrize("release", RELEASES)
def test_every_import_path_works(release):
    paths = (FIXTURES / release / "modules.txt").read_text().split()
    assert len(paths) > 10
    for path in paths:
        assert importlib.import_module(path).__name__.startswith("qpgym")


@pytest.mark.parametrize(("release", "reference"), NAMES)
def test_a_name_keeps_its_members_and_arguments(release, reference):
    (path, name), old = reference.split(":"), NAMES[release, reference]
    module = importlib.import_module(path)
    assert hasattr(module, name)
    value = getattr(module, name)
    if "members" in old:
        assert set(old["members"]) <= {*views.members(value), *dir(value)}
    if "parameters" in old:
        assert_takes_the_same_calls(value, old["parameters"])
    for method, parameters in old.get("methods", {}).items():
        assert_takes_the_same_calls(getattr(value, method), parameters)


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("reference", ["qpgym:Protocol", "qpgym.env:QPADMMEnv"])
def test_what_defines_an_episode_keeps_its_defaults(release, reference):
    path, name = reference.split(":")
    new = views.parameters(getattr(importlib.import_module(path), name))
    for argument, old in NAMES[release, reference]["parameters"].items():
        assert new[argument].get("default") == old.get("default"), argument


@pytest.mark.parametrize("command", sorted({command for _, command in FLAGS}))
def test_a_command_keeps_its_flags(command):
    old = {flag for release in RELEASES for flag in FLAGS.get((release, command), ())}
    assert "--help" in old
    assert old <= set(views.flags(command))
