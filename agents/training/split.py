"""Problems to train on, problems to select weights on, and problems that neither sees."""

import dataclasses
import hashlib
from pathlib import Path

import numpy as np

import qpgym
from qpgym import QP, ProblemError, problems
from qpgym.agents.training.config import TrainConfig
from qpgym.problems import halves
from qpgym.problems.files import problem_files
from qpgym.suites import VALIDATION_SEED

HELD_OUT_SEED = 2_000_000
"""The first seed of the closing comparison."""
VALIDATION_SHARE = 0.2
HELD_OUT_SHARE = 0.25


@dataclasses.dataclass(frozen=True)
class Split:
    families: list[str]
    """Families to draw training problems from."""
    training: list[QP]
    """Training problems that came from files."""
    validation: list[QP]
    test: list[QP]
    """Held out. Empty if there were fewer than three files."""


def split_problems(config: TrainConfig) -> Split:
    """Split `config.problem`. Every file is read and checked here, before any training."""
    families: list[str] = []
    files: list[str | Path] = []
    for source in config.problem:
        if source == "all":
            families += problems.PAPER_FAMILIES
        elif source in problems.families():
            families.append(source)
        elif source in halves.NAMES:
            files += halves.TRAINING
        elif Path(source).is_dir():
            files += problem_files(source)
        elif Path(source).suffix or Path(source).parent.name:
            files.append(source)
        else:
            raise ProblemError(
                f"problem {source!r} is not a file, a folder, 'all' or one of the families "
                f"({', '.join(problems.families())})"
            )
    training, validation, test = _split_files(_read_distinct(files), config.seed)
    if not (families or training):
        raise ProblemError(f"there are no problem files in {', '.join(config.problem)}")
    return Split(
        families,
        training,
        validation + _generate(families, VALIDATION_SEED, config),
        test + _generate(families, HELD_OUT_SEED, config),
    )


def _generate(families: list[str], first_seed: int, config: TrainConfig) -> list[QP]:
    count = max(config.validation_problems, len(families)) if families else 0
    return [
        problems.generate(families[k % len(families)], first_seed + k, config.size_range)
        for k in range(count)
    ]


def _split_files(qps: list[QP], seed: int) -> tuple[list[QP], list[QP], list[QP]]:
    if len(qps) < 3:
        return qps, qps, []
    shuffled = [qps[k] for k in np.random.default_rng(seed).permutation(len(qps))]
    tests = max(1, round(HELD_OUT_SHARE * len(qps)))
    unseen = tests + max(1, round(VALIDATION_SHARE * len(qps)))
    return shuffled[unseen:], shuffled[tests:unseen], shuffled[:tests]


def _read_distinct(files: list[str | Path]) -> list[QP]:
    """Copies of a problem count once, or one could be both trained on and held out."""
    distinct, faults = {}, []
    for file in files:
        try:
            qp = problems.load(file)
            qpgym.solve(qp, policy="osqp", max_iter=1)  # Checks convexity.
        except (ProblemError, OSError) as error:
            faults.append(str(error) if str(file) in str(error) else f"{file}: {error}")
        else:
            distinct[_fingerprint(qp)] = qp
    if faults:
        raise ProblemError("cannot train on " + "\nnor on ".join(faults))
    return list(distinct.values())


def _fingerprint(qp: QP) -> bytes:
    matrices = [part for M in (qp.P, qp.A) for part in (M.indptr, M.indices, M.data)]
    return hashlib.sha256(b"".join(a.tobytes() for a in (*matrices, qp.q, qp.l, qp.u))).digest()
