"""Writes a problem, a policy and the core's own sources as a folder of C that stands alone."""

import contextlib
import importlib.resources
import math
import os
import string
from pathlib import Path
from typing import Any

import numpy as np

from qpgym import atomic, core
from qpgym.compact import CompactPolicy
from qpgym.core import ADMM
from qpgym.core.views import Sparse
from qpgym.errors import PolicyError, ProblemError
from qpgym.export.budget import fit_cache
from qpgym.export.prefix import DEFAULT_PREFIX, check_prefix
from qpgym.policy import Policy
from qpgym.rules import ActiveSetRule, CompiledPolicy

__all__: list[str] = []

_METHODS = {
    "scalar": "QPG_SCALAR_LDL",
    "supernodal": "QPG_SUPERNODAL_LDL",
    "dense": "QPG_DENSE_LDL",
}
_SCALINGS = {"none": "QPG_NO_SCALING", "paper": "QPG_PAPER_SCALING", "ruiz": "QPG_RUIZ_SCALING"}
MEMORY_MARGIN = 256
"""Bytes, in case another compiler pads the solver's own record differently."""


def write_folder(
    folder: str | os.PathLike[str],
    admm: ADMM,
    policy: Policy,
    maximize: bool = False,
    prefix: str = DEFAULT_PREFIX,
    cache_bytes: int = 0,
) -> Path:
    """`maximize` makes the example print the objective with its file's sign."""
    target, sources = Path(folder), _core_sources()
    check_prefix(prefix, [place.stem for place in sources if len(place.parts) == 1])
    joins = target.exists() and not (target.is_dir() and not any(target.iterdir()))
    if joins:
        _require_room(target, sources, prefix)
    folders = sorted({place.parent for place in sources} | {Path()})
    fields = _policy_fields(policy) | _problem_fields(admm, cache_bytes)
    fields |= {"sign": "-" * maximize, "prefix": prefix, "PREFIX": prefix.upper()}
    fields["patterns"] = " ".join((each / "*.c").as_posix() for each in folders)
    own = {Path(f"{prefix}.{kind}"): _filled(f"qp.{kind}", fields) for kind in "hc"}
    if joins:
        with contextlib.ExitStack() as both:
            for place, content in own.items():
                both.enter_context(atomic.replacing(target / place)).write_bytes(content)
        return target
    example = {Path(name): _filled(name, fields) for name in ("main.c", "CMakeLists.txt")}
    with atomic.new_folder(target) as scratch:
        for place, content in (sources | own | example).items():
            (scratch / place).parent.mkdir(exist_ok=True)
            (scratch / place).write_bytes(content)
    return target


def _core_sources() -> dict[Path, bytes]:
    root = Path(core.__file__).parent
    places = (source.relative_to(root) for source in root.rglob("*.[ch]"))
    return {place: (root / place).read_bytes() for place in places if "binding" not in place.parts}


def _require_room(target: Path, sources: dict[Path, bytes], prefix: str) -> None:
    """A problem may join an earlier export, whose core it then shares."""
    advice = "export to a new or empty folder"
    if not (target / "qpgym.h").is_file():
        raise ProblemError(f"{target} is in the way; {advice}")
    for entry in target.iterdir():
        if entry.name.lower() in (f"{prefix.lower()}.h", f"{prefix.lower()}.c"):
            raise ProblemError(f"{entry} is in the way; choose another prefix, or {advice}")
    for place, content in sources.items():
        # Git may have changed the ends of lines.
        path, lines = target / place, content.splitlines()
        if not path.is_file() or path.read_bytes().splitlines() != lines:
            raise ProblemError(f"{path} is missing or is not this qpgym's; {advice}")


def _filled(name: str, fields: dict[str, str]) -> bytes:
    template = importlib.resources.files(__name__) / "templates" / f"{name}.in"
    return string.Template(template.read_text("utf-8")).substitute(fields).encode()


def _policy_fields(policy: Policy) -> dict[str, str]:
    if not isinstance(policy, CompiledPolicy):
        raise PolicyError("only a compact policy or a rule can be exported; others need Python")
    weights, members = "", {"kind": "QPG_OSQP_RULE"}
    if isinstance(policy, CompactPolicy):
        members = {"kind": "QPG_COMPACT", "width": str(len(policy.hidden))}
        for name in ("hidden", "heads", "resolve_hidden", "resolve_heads"):
            if (layer := getattr(policy, name)) is not None:
                weights += _array("float", name, layer)
                members[name] = name
    elif isinstance(policy, ActiveSetRule):
        members = {"kind": "QPG_ACTIVE_SET_RULE", "step": repr(math.log10(policy.factor))}
    for switch in ("hands_over", "opens"):
        members[switch] = "true" if getattr(policy, switch) else "false"
    return {"weights": weights, "policy": _designated(members)}


def _problem_fields(admm: ADMM, budget: int) -> dict[str, str]:
    (P, q, A, l, u), protocol = admm.data, admm.protocol
    P = _upper_triangle(P)
    given = P.by_columns(len(q)), q, A.by_columns(len(l)), l, u, protocol
    planned = ADMM(*given, cache_bytes=0)
    named = zip(("soft", "soft_quadratic"), admm.weights, strict=True)
    soft: dict[str, Any] = {name: part for name, part in named if part is not None}
    options: dict[str, Any] = {"method": planned.method, "order": planned.ordering, **soft}
    # The very set-up that the exported code will do, to learn the memory that it takes.
    cache_bytes, memory = fit_cache(
        budget,
        lambda size: ADMM(*given, reuses_matrices=True, cache_bytes=size, **options).memory_needed,
    )
    arrays = [_array("int32_t", "order", planned.ordering)]
    for name, matrix in (("P", P), ("A", A)):
        for kind, part in (("int32_t", "start"), ("int32_t", "index"), ("double", "value")):
            arrays.append(_array(kind, f"{name}_{part}", getattr(matrix, part)))
    vectors = {"q": q, "l": l, "u": u} | soft
    arrays += (_array("double", name, part) for name, part in vectors.items())
    settings = {name: str(value).lower() for name, value in vars(protocol).items()}
    settings |= {"scaling": _SCALINGS[protocol.scaling], "method": _METHODS[planned.method]}
    settings |= {"reuses_matrices": "true", "cache_bytes": str(cache_bytes)}
    sizes = {"n": len(q), "m": len(l), "P_entries": len(P.value), "A_entries": len(A.value)}
    sizes |= {"order_size": len(planned.ordering), "memory": memory + MEMORY_MARGIN}
    return {name: str(size) for name, size in sizes.items()} | {
        "arrays": "".join(arrays),
        "settings": _designated(settings),
        "vectors": _designated({name: name for name in vectors}),
        "constant": repr(admm.constant),
    }


def _designated(members: dict[str, str]) -> str:
    return "".join(f"    .{name} = {value},\n" for name, value in members.items())


def _upper_triangle(P: Sparse) -> Sparse:
    kept = P.index <= np.arange(len(P.start) - 1).repeat(np.diff(P.start))
    start = np.concatenate([[0], kept.cumsum()])[P.start].astype(np.int32)
    return Sparse(start, P.index[kept], P.value[kept])


def _array(kind: str, name: str, values: np.ndarray) -> str:
    numbers = _literals(kind, values) or ["0"]  # C has no empty arrays.
    lines = (", ".join(numbers[k : k + 4]) for k in range(0, len(numbers), 4))
    return f"static const {kind} {name}[] = {{\n" + "".join(f"    {x},\n" for x in lines) + "};\n"


def _literals(kind: str, values: np.ndarray) -> list[str]:
    """With every digit, so that C reads back the same bits."""
    if kind == "float":
        return [f"{value:.9e}F" for value in values.astype(np.float32).ravel().tolist()]
    return [repr(value).replace("inf", "INFINITY") for value in values.tolist()]
