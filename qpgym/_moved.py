"""Keeps the import paths of earlier releases working."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_BENCHMARKS = {
    "": "cli demo folder harness provenance report",
    "solver.": "ablation env features resolve robustness scaling sequences solvers speed "
    "speed_report startup",
    "paper.": "in_domain interval lp maros_meszaros paper_methods paper_tables size timing "
    "transfer",
}
MOVED = {
    "qpgym.adapters.report": "qpgym.log",
    "qpgym.agents.bench": "qpgym.benchmarks",
    "qpgym.agents.rules": "qpgym.rules",
    "qpgym.cli_solve": "qpgym.cli.solve",
    "qpgym.env.observation": "qpgym.observation",
    "qpgym.env.rollout": "qpgym.rollout",
    "qpgym.render": "qpgym.env.render",
    "qpgym.rewards": "qpgym.env.rewards",
    "qpgym.problems.hard_families": "qpgym.problems.families.hard",
    "qpgym.problems.known": "qpgym.problems.families.known",
    "qpgym.problems.mixed": "qpgym.problems.families.mixed",
    "qpgym.problems.paper_families": "qpgym.problems.families.paper",
    "qpgym.problems.sampling": "qpgym.problems.families.sampling",
} | {
    f"qpgym.agents.bench.{name}": f"qpgym.benchmarks.{folder}{name.removeprefix('paper_')}"
    for folder, names in _BENCHMARKS.items()
    for name in names.split()
}


class MovedModules:
    """An import hook that answers an old name with the very module that has the new one."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, placeholder: ModuleType) -> None:
        sys.modules[placeholder.__name__] = importlib.import_module(MOVED[placeholder.__name__])


def install() -> None:
    # First, or the usual finder would load a moved package's modules a second time.
    sys.meta_path.insert(0, MovedModules())
