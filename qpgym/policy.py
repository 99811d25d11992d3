"""The contract of a policy, and how whatever `policy=` is given becomes one."""

import abc
import functools
import importlib
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qpgym.errors import PolicyError, ProblemError
from qpgym.missing import needing_packages
from qpgym.observation import Capacity, Observation, Observer, RowObserver, sizes_of, unstack
from qpgym.policy_file import read_policy_file
from qpgym.protocol import FAST, Protocol, get_protocol

if TYPE_CHECKING:
    from qpgym.core import ADMM, NativePolicy

DEFAULT_POLICY = "compact"
ACTIONS = ("absolute", "change")
MAX_CHANGE = 6.0
"""Decades of ρ for a change of 1. Nearly all of the compact policy's changes are smaller."""
_DEFAULT_FILE = Path(__file__).with_name("compact.safetensors")
_RULES = {"osqp": "qpgym.rules:OSQPRule", "active-set": "qpgym.rules:ActiveSetRule"}
_READERS = {
    "compact": "qpgym.compact:from_file",
    "ca-admm": "qpgym.agents.neural.policy:from_file",
    "deep": "qpgym.agents.neural.deep:from_file",
    "hga": "qpgym.agents.neural.policy:from_file",
    "rlqp": "qpgym.agents.neural.policy:from_file",
}


class Policy(abc.ABC):
    """An agent of the environment, and what chooses ρ in `solve`.

    Calling it is `act`, on one observation or on each of a vector environment's.
    """

    protocol: Protocol | None = None
    """The protocol that it was made for, whose range of ρ its actions mean. None if unknown."""
    history: int = 3
    """The number of past steps that it wants to see."""
    capacity: Capacity | None = None
    """The sizes that it needs its observations padded to, if any."""
    observer: Observer | None = None
    """What builds its observations, if not the default."""

    def reset(self) -> None:  # noqa: B027
        """Called before each solve."""

    @abc.abstractmethod
    def act(self, observation: Observation) -> np.ndarray:
        """One action in [−1, 1] for each entry of the observation's `dual_mask`."""

    def __call__(self, observation: Observation) -> np.ndarray:
        each = unstack(observation)
        return self.act(observation) if each is None else np.stack(list(map(self.act, each)))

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


def load_policy(
    policy: PolicyLike, protocol: str | Protocol | None = None, action: str = "absolute"
) -> Policy:
    """The `Policy` that a name, a path or an object stands for.

    An object is a function of the observation, or has `act`, or has `predict` as a
    Stable-Baselines3 model does. It may have any other member of `Policy`, and `action = "change"`.

    `protocol` and `action` are those of the environment which the policy is to act in.
    """
    loaded = _load(policy)
    if protocol is not None:
        loaded = loaded.under(get_protocol(protocol))
    return _AsChanges(loaded) if require_action(action) == "change" else loaded


def require_action(action: str) -> str:
    if action not in ACTIONS:
        raise ProblemError(f"action must be 'absolute' or 'change', got {action!r}")
    return action


def shipped_policies() -> dict[str, Path]:
    """The names and files of the trained policies inside the package."""
    root = Path(importlib.import_module("qpgym.agents").__path__[0], "weights")
    files = root.rglob("[!.]*.safetensors")
    found = {file.relative_to(root).with_suffix("").as_posix(): file for file in files}
    return dict(sorted((found | {DEFAULT_POLICY: _DEFAULT_FILE}).items()))


class _Adapted(Policy):
    """A user's object. This is the only place that asks what it has."""

    def __init__(self, agent: Any) -> None:
        self._agent, predicts = agent, hasattr(agent, "predict")
        self._act: Any = agent if callable(agent) else getattr(agent, "act", None)
        if not (predicts or callable(self._act)):
            raise PolicyError(
                "policy must be a name, a path, a callable or have `act` or `predict`, "
                f"got {agent!r}"
            )
        self._reset = None if predicts else getattr(agent, "reset", None)
        protocol = getattr(agent, "protocol", None) or _protocol_in_training(agent)
        self.protocol = None if protocol is None else get_protocol(protocol)
        self.history = getattr(agent, "history", Policy.history)
        self.capacity = getattr(agent, "capacity", None)
        self.observer = getattr(agent, "observer", None)
        if predicts:
            self._adopt_model(agent)

    def reset(self) -> None:
        if self._reset is not None:
            self._reset()

    def act(self, observation: Observation) -> np.ndarray:
        return self._act(observation)

    def _adopt_model(self, model: Any) -> None:
        self._act, self._space = self._predict, getattr(model, "observation_space", None)
        any_size = getattr(getattr(model, "policy", model), "act_on_any_size", None)
        marks = getattr(self._space, "__dict__", {})  # The environment's, as on the action space.
        if "observer" in marks:
            self.observer, self.capacity = marks["observer"](), marks["capacity"]
        elif {"primal_mask", "dual_mask"} <= set(keys := _keys(self._space)):
            capacity, self.history = sizes_of(self._space)
            self.capacity = None if any_size else capacity
            if "p2d_mask" not in keys and not self.history:
                self.observer = RowObserver()
        elif self._space is not None and self.observer is None:
            raise PolicyError(
                "this model was not trained on the environment's own observations, so qpgym "
                "cannot build them; give it an `observer` and a `capacity`"
            )
        if any_size:
            self._act = lambda observation: any_size(self._own_part(observation))

    def _predict(self, observation: Any) -> np.ndarray:
        return self._agent.predict(self._own_part(observation), deterministic=True)[0]

    def _own_part(self, observation: Any) -> Any:
        """Less the keys that it was trained without."""
        if self._space is None or not isinstance(observation, dict):
            return observation
        if not (keys := _keys(self._space)) or not observation.keys() >= set(keys):
            raise PolicyError("this model was trained on other observations than these")
        return {key: observation[key] for key in keys}


class _Wrapper(Policy):
    def __init__(self, policy: Policy) -> None:
        self._policy, self.protocol, self.history = policy, policy.protocol, policy.history
        self.capacity, self.observer = policy.capacity, policy.observer

    def reset(self) -> None:
        self._policy.reset()


class _Translated(_Wrapper):
    def __init__(self, policy: Policy, own: Protocol, protocol: Protocol) -> None:
        super().__init__(policy)
        self._own, self._other, self.protocol = own, protocol, protocol

    def act(self, observation: Observation) -> np.ndarray:
        action = np.clip(self._policy.act(observation), -1, 1)
        return self._other.to_action(self._own.to_log_rho(action))


class _FromChanges(_Wrapper):
    """An agent of `action="change"`, as one that gives ρ itself."""

    protocol: Protocol

    def __init__(self, policy: Policy) -> None:
        super().__init__(policy)
        self.protocol = policy.protocol or FAST
        self._noting = None
        if policy.observer is not None and type(policy.observer) is not RowObserver:
            self.observer = self._noting = _NotingRho(policy.observer)

    def act(self, observation: Observation) -> np.ndarray:
        change = MAX_CHANGE * np.clip(self._policy.act(observation), -1, 1)
        log_rho = observation["log_rho"] if self._noting is None else self._noting.log_rho
        if np.shape(change) != log_rho.shape:
            raise PolicyError(f"an action must have shape {log_rho.shape}, got {np.shape(change)}")
        return self.protocol.to_action(log_rho + change)


class _NotingRho:
    """A user's observation need not hold the ρ that a change is added to."""

    def __init__(self, observer: Observer) -> None:
        self._observer, self.log_rho = observer, np.zeros(0)
        self.update = getattr(observer, "update", None)

    def space(self, capacity: Capacity, protocol: Protocol) -> Any:
        return self._observer.space(capacity, protocol)

    def reset(self, admm: "ADMM", capacity: Capacity) -> None:
        self.log_rho = np.zeros(capacity.rows)
        self._observer.reset(admm, capacity)

    def observe(self, admm: "ADMM") -> Any:
        self.log_rho[: len(admm.log_rho)] = admm.log_rho
        return self._observer.observe(admm)


class _AsChanges(_Wrapper):
    """A policy as an agent of `action="change"`, which may take it several steps to follow."""

    def act(self, observation: Observation) -> np.ndarray:
        wanted = (self.protocol or FAST).to_log_rho(np.clip(self._policy.act(observation), -1, 1))
        return ((wanted - observation["log_rho"]) / MAX_CHANGE).clip(-1, 1).astype(np.float32)


def _keys(space: Any) -> list[str]:
    parts = getattr(space, "spaces", None)
    return list(parts) if isinstance(parts, dict) else []


def _adapt(agent: Any) -> Policy:
    if isinstance(agent, _AsChanges):
        return agent._policy
    policy = agent if isinstance(agent, Policy) else _Adapted(agent)
    marked = getattr(getattr(agent, "action_space", None), "action", None)
    action = marked or getattr(agent, "action", None)
    return _FromChanges(policy) if isinstance(action, str) and action == "change" else policy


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
        return _adapt(policy)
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
    with needing_packages(f"a policy of kind {file.kind}"):
        read = _import(_READERS[file.kind])
    try:
        return read(file)
    except PolicyError as error:
        raise PolicyError(f"{path}: {error}") from error


def _import(reference: str) -> Any:
    module, name = reference.split(":")
    return getattr(importlib.import_module(module), name)
