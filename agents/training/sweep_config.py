"""Reading a wandb sweep config, and listing the trials of a grid or a random search."""

import dataclasses
import itertools
import math
import random
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from qpgym.errors import ProblemError

Trial = dict[str, Any]
DEFAULT_METRIC = "best_validation_iterations"


@dataclasses.dataclass(frozen=True)
class SweepConfig:
    method: str
    parameters: dict[str, dict[str, Any]]
    metric: str
    maximize: bool
    run_cap: int | None
    fixed_arguments: list[str]
    """What `program` and `command` pass to every trial."""

    @classmethod
    def read(cls, path: Path) -> "SweepConfig":
        try:
            sweep = yaml.safe_load(path.read_bytes())
            metric = sweep.get("metric", {})
            config = cls(
                method=sweep["method"],
                parameters={str(name): dict(spec) for name, spec in sweep["parameters"].items()},
                metric=str(metric.get("name", DEFAULT_METRIC)),
                maximize=metric.get("goal") == "maximize",
                run_cap=int(sweep["run_cap"]) if "run_cap" in sweep else None,
                fixed_arguments=_fixed_arguments(sweep),
            )
        except yaml.YAMLError as error:
            raise ProblemError(f"{path} is not valid YAML: {error}") from error
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise ProblemError(
                f"{path} is not a sweep config: it needs `method`, and `parameters` "
                f"that each have `value`, `values`, or `min` and `max` ({error!r})"
            ) from error
        if config.method not in ("grid", "random"):
            raise ProblemError(
                f"a local sweep's method is grid or random; {config.method!r} needs `wandb sweep`"
            )
        return config

    def trials(self, count: int | None, seed: int) -> list[Trial]:
        count = self.run_cap if count is None else count
        if count is None and self.method == "random":
            raise ProblemError("a random sweep needs --count, or `run_cap` in its config")
        if count is not None and count < 1:
            raise ProblemError(f"a sweep needs at least one trial, got {count}")
        every = self._grid() if self.method == "grid" else self._random(random.Random(seed))
        return list(itertools.islice(every, count))

    def arguments(self, trial: Trial) -> list[str]:
        """`qpgym train`'s arguments, written as a wandb agent writes them."""
        return [*self.fixed_arguments, *(f"--{name}={value}" for name, value in trial.items())]

    def _grid(self) -> Iterator[Trial]:
        axes = [_choices(name, spec) for name, spec in self.parameters.items()]
        for values in itertools.product(*axes):
            yield dict(zip(self.parameters, values, strict=True))

    def _random(self, rng: random.Random) -> Iterator[Trial]:
        while True:
            yield {name: _draw(name, spec, rng) for name, spec in self.parameters.items()}


def _fixed_arguments(sweep: dict[str, Any]) -> list[str]:
    """The command's own flags. Its program is never run: every trial is `qpgym train`."""
    words = [str(word) for word in sweep.get("command", []) if not str(word).startswith("${")]
    flags = list(itertools.dropwhile(lambda word: not word.startswith("--"), words))
    is_ddpg = str(sweep.get("program", "")).endswith("train_ddpg.py")
    return ["--agent=ca-admm", *flags] if is_ddpg else flags


def _choices(name: str, spec: dict[str, Any]) -> list[Any] | range:
    if "value" in spec:
        return [spec["value"]]
    if isinstance(spec.get("values"), list) and spec["values"]:
        return spec["values"]
    distribution, low, high = _range(name, spec)
    if distribution != "int_uniform":
        raise ProblemError(f"{name} is continuous, so it needs `method: random` or `values`")
    return range(int(low), int(high) + 1)


def _draw(name: str, spec: dict[str, Any], rng: random.Random) -> Any:
    if "value" in spec or "values" in spec:
        choices, weights = _choices(name, spec), spec.get("probabilities")
        try:
            return rng.choices(choices, weights)[0]
        except (TypeError, ValueError) as error:
            raise ProblemError(f"{name} has invalid `probabilities`: {error}") from error
    distribution, low, high = _range(name, spec)
    if distribution == "int_uniform":
        return rng.randint(int(low), int(high))
    if distribution == "uniform":
        return rng.uniform(low, high)
    if distribution == "log_uniform_values" and low > 0:
        return math.exp(rng.uniform(math.log(low), math.log(high)))
    raise ProblemError(
        f"{name}: a local sweep draws from int_uniform, uniform, or log_uniform_values "
        f"with a positive `min`; got {distribution!r} from {low}"
    )


def _range(name: str, spec: dict[str, Any]) -> tuple[str, float, float]:
    try:
        low, high = float(spec["min"]), float(spec["max"])  # YAML reads 1e-4 as text.
    except (KeyError, TypeError, ValueError) as error:
        raise ProblemError(f"{name} needs `value`, `values`, or numbers `min` and `max`") from error
    if not -math.inf < low <= high < math.inf:
        raise ProblemError(f"{name} needs finite `min` ≤ `max`, got {low} and {high}")
    whole = isinstance(spec["min"], int) and isinstance(spec["max"], int)
    return spec.get("distribution", "int_uniform" if whole else "uniform"), low, high
