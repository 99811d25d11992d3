"""OSQP's settings, and those of `qpgym.Solver` that they stand for."""

import warnings
from collections.abc import Mapping
from typing import Any

from qpgym.adapters.osqp_codes import OSQPException, SolverError
from qpgym.errors import ProblemError
from qpgym.protocol import FAST

DEFAULTS: dict[str, Any] = {
    "eps_abs": 1e-3,
    "eps_rel": 1e-3,
    "max_iter": 4000,
    "time_limit": 1e10,
    "check_dualgap": True,
    "scaled_termination": False,
    "verbose": True,
    "warm_starting": True,
    "polishing": False,
    # The rest steer OSQP's own iteration. They are only kept, to be read back.
    "rho": 0.1,
    "rho_is_vec": True,
    "sigma": 1e-6,
    "alpha": 1.6,
    "scaling": 10,
    "adaptive_rho": True,
    "adaptive_rho_interval": 50,
    "adaptive_rho_fraction": 0.4,
    "adaptive_rho_tolerance": 5.0,
    "check_termination": 25,
    "eps_prim_inf": 1e-4,
    "eps_dual_inf": 1e-4,
    "delta": 1e-6,
    "polish_refine_iter": 3,
    "device": 0,
    "linsys_solver": 1,
    "cg_max_iter": 20,
    "cg_precond": 1,
    "cg_tol_fraction": 0.15,
    "cg_tol_reduction": 10,
}
_RENAMED = {"polish": "polishing", "warm_start": "warm_starting"}
_BY_WORD: dict[str, tuple[str, dict[str | None, int]]] = {
    "solver_type": ("linsys_solver", {"direct": 1, "indirect": 2}),
    "cg_preconditioner": ("cg_precond", {None: 0, "diagonal": 1}),
}


def changed(settings: Mapping[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """The settings after the changes, which may use any of OSQP's spellings."""
    changes = dict(changes)
    for old, new in _RENAMED.items():
        if old in changes:
            warnings.warn(f'"{old}" is deprecated; use "{new}"', DeprecationWarning, stacklevel=3)
            changes[new] = changes.pop(old)
    for name, (field, codes) in _BY_WORD.items():
        if name in changes:
            if (word := changes.pop(name)) not in codes:
                raise ValueError(f"{name} must be one of {list(codes)}, got {word!r}")
            changes[field] = codes[word]
    if unknown := [name for name in changes if name not in DEFAULTS]:
        raise ValueError(f"Unrecognized settings {unknown}")
    return {**settings, **changes}


def for_solver(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Checked keywords for `qpgym.Solver` and its `update_settings`."""
    fields = {name: settings[name] for name in ("eps_abs", "eps_rel", "max_iter")}
    fields["check_gap"] = bool(settings["check_dualgap"])
    fields["scaled_termination"] = bool(settings["scaled_termination"])
    try:
        FAST.replace(**fields)
        if not (seconds := settings["time_limit"]) > 0:
            raise ProblemError(f"time_limit must be positive, got {seconds!r}")
    except ProblemError as error:
        raise OSQPException(SolverError.OSQP_SETTINGS_VALIDATION_ERROR, str(error)) from error
    return fields | {"time_limit": float(seconds), "verbose": bool(settings["verbose"])}
