"""Protocols: everything about a solve except the choice of ρ."""

import dataclasses
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qpgym.errors import ProblemError

SCALINGS = ("none", "paper", "ruiz")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Protocol:
    """The rules of a solve. The defaults are the `fast` protocol's."""

    scaling: str = "ruiz"
    """`ruiz` (with cost scaling), `paper` (its Algorithms 1 and 2) or `none`."""
    alpha: float = 1.0
    """Relaxation, in (0, 2)."""
    sigma: float = 1e-10
    """Weight of the proximal term on x."""
    interval: int = 1
    """ADMM iterations per action."""
    log_rho_min: float = -12.0
    """log10 of the ρ that the action −1 selects."""
    log_rho_max: float = 12.0
    """log10 of the ρ that the action +1 selects."""
    eps_abs: float = 1e-6
    eps_rel: float = 1e-6
    """Each residual must be at most eps_abs + eps_rel · its scale."""
    check_gap: bool = True
    """Whether the duality gap must pass too."""
    scaled_termination: bool = False
    """Whether the test is on the scaled problem, not the user's own."""
    max_iter: int = 10_000
    safeguard: bool = True
    """Whether `solve` takes over from a policy that is slow. The environment never does."""

    def __post_init__(self) -> None:
        for field, (kind, holds, expected) in _REQUIREMENTS.items():
            value = getattr(self, field)
            if not (_is_a(value, kind) and holds(value)):
                raise ProblemError(f"{field} must be {expected}, got {value!r}")
            object.__setattr__(self, field, kind(value))
        if self.log_rho_min >= self.log_rho_max:
            raise ProblemError(
                f"log_rho_min ({self.log_rho_min}) must be below log_rho_max ({self.log_rho_max})"
            )
        if self.eps_abs == 0 and self.eps_rel == 0:
            raise ProblemError("eps_abs and eps_rel cannot both be 0")

    def replace(self, **changes: Any) -> "Protocol":
        """A copy with some fields changed. A value of None leaves its field as it is."""
        if unknown := changes.keys() - _REQUIREMENTS.keys():
            raise ProblemError(
                f"unknown setting {min(unknown)!r}; the settings are {', '.join(_REQUIREMENTS)}"
            )
        given = {field: value for field, value in changes.items() if value is not None}
        return dataclasses.replace(self, **given) if given else self

    def to_log_rho(self, action: ArrayLike) -> NDArray[np.float64]:
        """The log10 ρ that an action in [−1, 1] selects."""
        half_range = (self.log_rho_max - self.log_rho_min) / 2
        return np.asarray(action, np.float64) * half_range + (self.log_rho_min + half_range)

    def to_action(self, log_rho: ArrayLike) -> NDArray[np.float32]:
        """The action that selects a log10 ρ, or the nearest one."""
        half_range = (self.log_rho_max - self.log_rho_min) / 2
        action = (np.asarray(log_rho, np.float64) - self.log_rho_min) / half_range - 1
        return action.clip(-1, 1).astype(np.float32)


def _is_a(value: object, kind: type) -> bool:
    if isinstance(value, bool | np.bool_):
        return kind is bool
    if kind is int and isinstance(value, float):
        return value.is_integer()
    return isinstance(
        value, {"int": numbers.Integral, "float": numbers.Real}.get(kind.__name__, kind)
    )


_Requirement = tuple[type, Callable[[Any], bool], str]
_TOLERANCE: _Requirement = (float, lambda v: 0 <= v < math.inf, "a finite number, at least 0")
_COUNT: _Requirement = (int, lambda v: 1 <= v < 2**62, "a positive integer")
_EXPONENT: _Requirement = (float, lambda v: -16 <= v <= 16, "between -16 and 16")
_SWITCH: _Requirement = (bool, lambda v: True, "True or False")
_REQUIREMENTS: dict[str, _Requirement] = {
    "scaling": (str, lambda v: v in SCALINGS, f"one of {', '.join(SCALINGS)}"),
    "alpha": (float, lambda v: 0 < v < 2, "between 0 and 2"),
    "sigma": (float, lambda v: 0 < v < math.inf, "a positive number"),
    "interval": _COUNT,
    "log_rho_min": _EXPONENT,
    "log_rho_max": _EXPONENT,
    "eps_abs": _TOLERANCE,
    "eps_rel": _TOLERANCE,
    "check_gap": _SWITCH,
    "scaled_termination": _SWITCH,
    "max_iter": _COUNT,
    "safeguard": _SWITCH,
}

FAST = Protocol()
PAPER = Protocol(
    scaling="paper",
    alpha=1.6,
    sigma=1e-6,
    interval=10,
    log_rho_min=-3.0,
    log_rho_max=3.0,
    eps_abs=1e-3,
    eps_rel=0.0,
    check_gap=False,
    scaled_termination=True,
    max_iter=5_000,
    safeguard=False,
)
PROTOCOLS = {"fast": FAST, "paper": PAPER}


def get_protocol(protocol: str | Protocol | Mapping[str, Any]) -> Protocol:
    """A protocol from its name, or from a mapping of the fields that differ from `fast`."""
    if isinstance(protocol, Protocol):
        return protocol
    if isinstance(protocol, Mapping):
        return FAST.replace(**protocol)
    if isinstance(protocol, str) and protocol in PROTOCOLS:
        return PROTOCOLS[protocol]
    raise ProblemError(f"protocol must be 'fast', 'paper' or a qpgym.Protocol, got {protocol!r}")
