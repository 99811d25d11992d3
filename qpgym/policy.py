"""The contract of a policy, and how whatever `policy=` is given becomes one."""

import abc
import functools
import importlib
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qpgym.errors import PolicyError
from qpgym.observation import Capacity, Observation, sizes_of
from qpgym.policy_file import read_policy_file
from qpgym.protocol import Protocol, get_protocol

if TYPE_CHECKING:
    from qpgym.core import NativePolicy

DEFAULT_POLICY = "compact"
_DEFAULT_FILE = Path(__file__).with_name("compact.safetensors")
_RULES = {"osqp": "qpgym.rules:OSQPRule", "active-set": "qpgym.rules:ActiveSetRule"}
_READERS = {
    "compact": "qpgym.compact:from_file",
    "ca-admm": "qpgym.agents.neural.policy:from_file",
    "hga": "qpgym.agents.neural.policy:from_file",
    "rlqp": "qpgym.agents.neural.policy:from_file",
}


class Policy(abc.ABC):
    """An agent of the environment, and what chooses ρ in `solve`. Calling it is `act`."""

    protocol: Protocol | None = None
    """The protocol that it was made for, whose range of ρ its actions mean. None if unknown."""
    history: int = 3
    """The number of past steps that it wants to see."""
    capacity: Capacity | None = None
    """The sizes that it needs its observations padded to, if any."""

    def reset(self) -> None:  # noqa: B027
        """Called before each solve."""

    @abc.abstractmethod
    def act(self, observation: Observation) -> np.ndarray:
        """One action in [−1, 1] for each entry of the observation's `dual_mask`."""

    def __call__(self, observation: Observation) -> np.ndarray:
        return self.act(observation)

    def under(self, protocol: Protocol) -> "Policy":
        """A policy that selects the same ρ in an environment with this protocol."""
        if self.protocol is None or _range(self.protocol) == _range(protocol):
            return self
        return _Translated(self, self.protocol, protocol)

    @property
    def native(self) -> "NativePolicy | None":
        """Its form in the core, if the solve loop can run it without Python."""
        return None


PolicyLike = str | os.PathLike[str] | Policy | Any


def load_policy(policy: PolicyLike, protocol: str | Protocol | None = None) -> Policy:
    """The `Policy` that a name, a path or an object stands for.

    An object is a function of the observation, or has `act`, or has `predict` as a
    Stable-Baselines3 model does. It may have any other member of `Policy`.

    `protocol` is that of the environment which the policy is to act in.
    """
    loaded = _load(policy)
    return loaded if protocol is None else loaded.under(get_protocol(protocol))


def shipped_policies() -> dict[str, Path]:
    """The names and files of the trained policies inside the package."""
    root = Path(importlib.import_module("qpgym.agents").__path__[0], "weights")
    files = root.rglob("[!.]*.safetensors")
    found = {file.relative_to(root).with_suffix("").as_posix(): file for file in files}
    return dict(sorted((found | {DEFAULT_POLICY: _DEFAULT_FILE}).items()))


class _Adapted(Policy):
    """A user's object. This is the only place that asks what it has."""

    def __init__(self, agent: Any) -> None:
        self._agent, self._predicts = agent, hasattr(agent, "predict")
        self._act = agent if callable(agent) else getattr(agent, "act", None)
        if not (self._predicts or callable(self._act)):
            raise PolicyError(
                "policy must be a name, a path, a callable or have `act` or `predict`, "
                f"got {agent!r}"
            )
        self._reset = None if self._predicts else getattr(agent, "reset", None)
        protocol = getattr(agent, "protocol", None) or _protocol_in_training(agent)
        self.protocol = None if protocol is None else get_protocol(protocol)
        self.history = getattr(agent, "history", Policy.history)
        self.capacity = getattr(agent, "capacity", None)
        if self._predicts and (space := getattr(agent, "observation_space", None)) is not None:
            self.capacity, self.history = sizes_of(space)

    def reset(self) -> None:
        if self._reset is not None:
            self._reset()

    def act(self, observation: Observation) -> np.ndarray:
        if self._predicts:
            return self._agent.predict(observation, deterministic=True)[0]
        return self._act(observation)  # type: ignore[misc]


class _Translated(Policy):
    def __init__(self, policy: Policy, own: Protocol, protocol: Protocol) -> None:
        self._policy, self._own, self._other = policy, own, protocol
        self.protocol, self.history, self.capacity = protocol, policy.history, policy.capacity

    def reset(self) -> None:
        self._policy.reset()

    def act(self, observation: Observation) -> np.ndarray:
        action = np.clip(self._policy.act(observation), -1, 1)
        return self._other.to_action(self._own.to_log_rho(action))


def _range(protocol: Protocol) -> tuple[float, float]:
    return protocol.log_rho_min, protocol.log_rho_max


def _protocol_in_training(model: Any) -> Any:
    """The environment marks its action space, which a model saves. Older ones have only `env`."""
    marked = getattr(getattr(model, "action_space", None), "protocol", None)
    env: Any = getattr(model, "env", None)
    return marked or (env.get_attr("protocol", 0)[0] if hasattr(env, "get_attr") else None)


def _load(policy: PolicyLike) -> Policy:
    if isinstance(policy, str) and (named := _load_named(policy)) is not None:
        return named
    if not isinstance(policy, str | os.PathLike):
        return policy if isinstance(policy, Policy) else _Adapted(policy)
    if not Path(policy).is_file():
        names = ", ".join([*_RULES, *shipped_policies()])
        raise PolicyError(f"policy {os.fspath(policy)!r} is neither a file nor one of {names}")
    status = Path(policy).stat()
    return _load_file(Path(policy).absolute(), (status.st_ino, status.st_mtime_ns, status.st_size))


@functools.lru_cache(maxsize=64)
def _load_named(name: str) -> Policy | None:
    if name in _RULES:
        return _import(_RULES[name])()
    file = _DEFAULT_FILE if name == DEFAULT_POLICY else shipped_policies().get(name)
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
