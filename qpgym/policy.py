"""What `policy=` accepts, and how a name becomes a policy."""

import functools
import importlib
import importlib.util
import os
import typing
from pathlib import Path
from typing import Any

import numpy as np

from qpgym.errors import PolicyError
from qpgym.policy_file import read_policy_file
from qpgym.protocol import Protocol, get_protocol

Observation = dict[str, np.ndarray]

DEFAULT_POLICY = "compact"
_RULES = {"osqp": "qpgym.agents.rules:OSQPRule", "active-set": "qpgym.agents.rules:ActiveSetRule"}
_READERS = {
    "compact": "qpgym.agents.compact.policy:from_file",
    "ca-admm": "qpgym.agents.neural.policy:from_file",
    "hga": "qpgym.agents.neural.policy:from_file",
    "rlqp": "qpgym.agents.neural.policy:from_file",
}


class Policy(typing.Protocol):
    """An agent of the environment: one action in [−1, 1] for each entry of `dual_mask`.

    It may also have `protocol`, which `solve` then uses; `history`, the number of past steps
    that it wants to see; and `reset()`, which is called before each solve.
    """

    def __call__(self, observation: Observation, /) -> np.ndarray: ...


PolicyLike = str | os.PathLike[str] | Policy | Any


def load_policy(policy: PolicyLike, protocol: str | Protocol | None = None) -> Policy:
    """The policy that a name, a path or an object stands for.

    `protocol` is that of the environment which a rule or `compact` is to act in.
    """
    loaded = _load(policy)
    if protocol is not None and hasattr(loaded, "under"):
        return loaded.under(get_protocol(protocol))
    return loaded


def shipped_policies() -> dict[str, Path]:
    """The names and files of the trained policies inside the package."""
    spec = importlib.util.find_spec("qpgym.agents")
    assert spec is not None and spec.origin is not None
    root = Path(spec.origin).with_name("weights")
    files = sorted(root.rglob("[!.]*.safetensors"))
    return {file.relative_to(root).with_suffix("").as_posix(): file for file in files}


def _load(policy: PolicyLike) -> Policy:
    if isinstance(policy, str) and (named := _load_named(policy)) is not None:
        return named
    if isinstance(policy, str | os.PathLike):
        if not Path(policy).is_file():
            names = ", ".join([*_RULES, *shipped_policies()])
            raise PolicyError(f"policy {os.fspath(policy)!r} is neither a file nor one of {names}")
        status = Path(policy).stat()
        return _load_file(
            Path(policy).absolute(), (status.st_ino, status.st_mtime_ns, status.st_size)
        )
    if hasattr(policy, "predict"):
        return _import("qpgym.agents.predictor:Predictor")(policy)
    if not callable(policy):
        raise PolicyError(
            f"policy must be a name, a path, a callable or have `predict`, got {policy!r}"
        )
    return policy


@functools.lru_cache(maxsize=64)
def _load_named(name: str) -> Policy | None:
    if name in _RULES:
        return _import(_RULES[name])()
    file = shipped_policies().get(name)
    return None if file is None else _load_file(file, ())


@functools.lru_cache(maxsize=16)
def _load_file(path: Path, version: tuple[int, ...]) -> Policy:
    """`version` only keys the cache, so that a rewritten file is read again."""
    file = read_policy_file(path)
    if file.kind not in _READERS:
        raise PolicyError(f"{path} holds a policy of unknown kind {file.kind!r}; upgrade qpgym")
    try:
        return _import(_READERS[file.kind])(file)
    except PolicyError as error:
        raise PolicyError(f"{path}: {error}") from error


def _import(reference: str) -> Any:
    module, name = reference.split(":")
    return getattr(importlib.import_module(module), name)
