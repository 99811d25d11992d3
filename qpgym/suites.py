"""Named sets of problems to score a policy on. A name always means the same problems."""

import dataclasses
import functools
import importlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qpgym.errors import ProblemError
from qpgym.problem import QP
from qpgym.protocol import FAST, PAPER, Protocol, get_protocol
from qpgym.stream_rollout import is_stream

Case = QP | Sequence[QP]
"""A problem, or a stream of them."""

VALIDATION_SEED = 1_000_000
"""Suites take seeds from 0, whatever is tuned or selected from here, and training from 2³²."""
PROBLEMS, STREAMS = 100, 40
TUNING_PROBLEMS, TUNING_STREAMS = 64, 12
STREAM_STEPS = 20
PROTOCOLS = {
    "paper": PAPER,
    "fast": FAST.replace(max_iter=200, safeguard=False),
    "stream": FAST.replace(max_iter=50, safeguard=False),
}


@dataclasses.dataclass(frozen=True)
class Suite:
    name: str
    protocol: Protocol
    cases: Sequence[Case]
    names: tuple[str, ...]
    tuning: Callable[[], Sequence[Case]]
    """Gives the cases that fitted baselines are tuned on. It keys the cache of those."""

    @property
    def baselines(self) -> tuple[str, ...]:
        if self.protocol.scaling != PAPER.scaling:
            return "active-set", "compact"
        # Fitting the table to large problems could take far longer than the score itself.
        return ("osqp", "constant") if isinstance(self.tuning, Generated) else ("osqp",)


class Generated(NamedTuple):
    """Problems or streams by their recipe. The seeds go round the families."""

    families: tuple[str, ...]
    first_seed: int
    total: int
    streams: bool = False

    def __call__(self) -> list[Case]:
        problems, families = _module(""), self.families
        make = problems.generate
        if self.streams:
            make = functools.partial(problems.generate_stream, steps=STREAM_STEPS)
        return [make(families[k % len(families)], self.first_seed + k) for k in range(self.total)]


def tuning_problems(family: str) -> Generated:
    return Generated(_families(family), VALIDATION_SEED, TUNING_PROBLEMS)


def get_suite(
    suite: Any, count: int | None, protocol: str | Protocol | None, usual: Protocol | None
) -> Suite:
    """`protocol` replaces the suite's. `usual` is for a suite whose name gives none."""
    is_count = isinstance(count, int | np.integer) and not isinstance(count, bool)
    if count is not None and not (is_count and 1 <= count <= VALIDATION_SEED):
        raise ProblemError(f"count must be an integer from 1 to 1,000,000, got {count!r}")
    kind = "paper" if get_protocol(protocol or usual or FAST).scaling == PAPER.scaling else "fast"
    if isinstance(suite, str) and not Path(suite).is_file() and (parts := _parse(suite, kind)):
        kind, family = parts
        name, (cases, tuning) = f"{kind}/{family}", _named(kind, family, count)
    else:
        name = os.fspath(suite) if isinstance(suite, str | os.PathLike) else "the given problems"
        cases = _own(suite)[:count]
        kind = "stream" if kind == "fast" and not isinstance(cases[0], QP) else kind
        tuning = functools.partial(list, cases[:TUNING_PROBLEMS])
    if protocol is None or isinstance(protocol, str):  # A name keeps the suites' limit.
        protocol = PROTOCOLS[kind if (protocol, kind) == ("fast", "stream") else protocol or kind]
    names = tuple(
        (case if isinstance(case, QP) else case[0]).name or str(k) for k, case in enumerate(cases)
    )
    return Suite(name, get_protocol(protocol).replace(safeguard=False), cases, names, tuning)


def _parse(suite: str, usual_kind: str) -> tuple[str, str] | None:
    kind, _, family = suite.partition("/")
    if kind in PROTOCOLS and family and not Path(suite).exists():
        return kind, family
    is_ours = suite in ("all", *_module(".halves").NAMES, *_module("").families())
    return (usual_kind, suite) if is_ours else None


def _named(kind: str, family: str, count: int | None) -> tuple[list[Case], Any]:
    if kind == "stream":
        if Path(family).suffix:
            streams = [_module("").load_stream(family)]
            return streams, functools.partial(list, [streams[0][:STREAM_STEPS]])
        tuning = Generated((family,), VALIDATION_SEED, TUNING_STREAMS, streams=True)
        return Generated((family,), 0, count or STREAMS, streams=True)(), tuning
    if family in _module(".halves").NAMES:
        return _own(_module(".halves").TEST[:count]), _training_half
    return Generated(_families(family), 0, count or PROBLEMS)(), tuning_problems(family)


def _training_half() -> list[Case]:
    return _own(_module(".halves").TRAINING)


def _families(family: str) -> tuple[str, ...]:
    return _module("").PAPER_FAMILIES if family == "all" else (family,)


def _own(given: Any) -> list[Case]:
    """A plain list of QPs is so many problems, but a list within it is a stream."""
    cases: list[Case] = []
    is_one = isinstance(given, QP | str | os.PathLike | _module(".stream").Stream)
    for part in [given] if is_one else _listed(given):
        if isinstance(part, QP):
            cases.append(part)
        elif not isinstance(part, str | os.PathLike):
            cases.append(_listed(part))
        elif Path(part).is_dir():
            cases += map(_read, _module(".files").problem_files(part))
        elif (
            Path(part).exists()
            or Path(part).suffix
            or _module(".datasets").is_dataset_name(str(part))
        ):
            cases.append(_read(part))
        else:
            raise ProblemError(
                f"{os.fspath(part)!r} is not a file, a folder or a suite. A suite is paper/FAMILY, "
                "fast/FAMILY, fast/maros_meszaros, stream/FAMILY or stream/FILE"
            )
    if not cases or not all(isinstance(case, QP) or is_stream(case) for case in cases):
        raise ProblemError("a suite needs at least one problem, and a stream is a sequence of QPs")
    return cases


def _read(path: str | os.PathLike[str]) -> Case:
    is_a_stream = _module(".stream_files").holds_stream(path)
    return (_module("").load_stream if is_a_stream else _module("").load)(path)


def _listed(given: Any) -> list[Any]:
    try:
        return list(given)
    except TypeError:
        raise ProblemError(f"a suite must be a name, a path or problems, got {given!r}") from None


def _module(name: str) -> Any:
    """Imported on demand, as `import qpgym` does not need the problems."""
    return importlib.import_module(f"qpgym.problems{name}")
