"""Train `ca-admm/deep`: supervise its forecasts on solved problems, and search for its head.

The search is antithetic, as the compact policy's is. It begins during the supervision, so that the
forecasts are of the states that the policy itself meets, and goes on alone after it. Each step
seeds itself, so a resumed run ends with the weights of an uninterrupted one.
"""

import collections
import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits, smooth_l1_loss

import qpgym
from qpgym import QP, PolicyError, Protocol
from qpgym.agents.compact.episodes import ITERATIONS_PER_DECADE, MARGIN_CREDIT
from qpgym.agents.neural import deep, signed
from qpgym.agents.neural.deep import DeepPolicy, Forecaster
from qpgym.agents.neural.signed import SignedBatch, SignedObserver, State
from qpgym.agents.parallel import one_thread
from qpgym.agents.training.config import TrainConfig
from qpgym.agents.training.report import before_and_after
from qpgym.agents.training.run import Run
from qpgym.agents.training.split import Split, split_problems
from qpgym.agents.training.tracking import Tracker, track
from qpgym.compact import CompactPolicy
from qpgym.core import features
from qpgym.policy_file import write_policy_file
from qpgym.problems import generate
from qpgym.problems.source import FIRST_TRAINING_SEED
from qpgym.rollout import VERDICTS, Rollout
from qpgym.sides import sides_at, solved

POOL = 4_000
"""Generated problems to train on. Making one costs more than solving it."""
LESSONS, UPDATES_PER_SOLVE = 8_000, 2
"""The states that are kept to learn from, and how fast they are renewed."""
HEAD_START = 1 / 3
"""The share of the supervision that is over before the search begins."""
BATCH_SIZE, GROUP, UPDATES_PER_NOTE = 12, 48, 100
LOSS_WEIGHTS = 1.0, 1.0, 0.5, 0.3, 0.3
DIFFERENCE_LIMIT = 0.4
"""A pair's difference in log iterations is clipped, so that one chaotic solve cannot steer."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class DeepConfig(TrainConfig):
    """Supervised forecasts, then evolution strategies."""

    problem: tuple[str, ...] = ("mixed",)
    """Families, `all` for the paper's seven, problem files, or folders of them."""
    init: str = "compact"
    """The compact policy to correct, or a deep policy to go on from."""
    validation_problems: int = 200
    """How many generated problems select the best weights. As many again are held out."""
    rounds: int = 4
    """Of messages. With 0, a row's forecast reads that row alone."""
    updates: int = 9_000
    """Of the forecasts."""
    learning_rate: float = 5e-3
    """Theirs, at the start. It falls to nothing."""
    steps: int = 60
    """Of the search, after those."""
    pairs: int = 24
    """Pairs of solves per step."""
    noise: float = 0.12
    search_rate: float = 0.02
    half_life: int = 25
    """Of that rate, in `steps`."""
    max_iter: int = 40
    """Where training cuts a solve short."""
    validate_every: int = 30

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_range(0, deep.MAX_ROUNDS, "rounds")
        self.require_range(0, math.inf, "updates")
        self.require_range(1, math.inf, "steps", "pairs", "half_life", "max_iter", "validate_every")
        self.require_range(1e-9, math.inf, "learning_rate", "noise", "search_rate")


def train(config: DeepConfig) -> Path:
    """Train on one thread, and return the run folder."""
    split, policy = split_problems(config), _starting_policy(config)
    protocol = policy.protocol.replace(max_iter=config.max_iter, safeguard=False)
    draw = _drawer(config, split)
    rule = qpgym.evaluate("active-set", split.validation, baselines=(), protocol=protocol)
    search, run = _Search(policy, config, protocol), Run.start(deep.KIND, config)
    with track(run, config, config.updates + config.steps) as tracker, one_thread():
        if checkpoint := run.load_checkpoint():
            search.restore(checkpoint[0])
            state = checkpoint[1]
        else:
            _supervise(search, draw, tracker)
            state = {"step": -1, "best": math.inf}

        for step in range(state["step"] + 1, config.steps + 1):
            if step > 0:
                rng = np.random.default_rng([config.seed, step])
                search.step(draw(rng, config.pairs), rng, 0.5 ** (step / config.half_life))
                tracker.advance_to(config.updates + step)
            if step % config.validate_every == 0 or step == config.steps:
                heads = np.repeat(policy.head[None], len(split.validation), 0)
                score = math.expm1(_costs(policy, split.validation, heads, protocol).mean())
                if score < state["best"]:
                    state["best"] = score
                    write_policy_file(run.policy_path, policy.to_file(run.command, config.seed))
                figures = {"validation_iterations": score, "baseline_iterations": rule.mean()}
                tracker.log(config.updates + step, figures)
                run.save_checkpoint(search.arrays(), state | {"step": step})

        summary = before_and_after(run, config.init, split.test, policy.protocol, tracker.console)
        tracker.summarize(summary)
    return run.folder


Draw = Callable[[np.random.Generator, int], list[QP]]


def _starting_policy(config: DeepConfig) -> DeepPolicy:
    start = qpgym.load_policy(config.init)
    if isinstance(start, DeepPolicy):
        return deep.from_file(start.to_file())  # A copy, since loaded policies are shared.
    if not isinstance(start, CompactPolicy):
        raise PolicyError(f"init must be a compact or a deep policy, and {config.init} is neither")
    torch.manual_seed(config.seed)
    return DeepPolicy(start, Forecaster(config.rounds), np.zeros(deep.HEAD_SHAPE))


def _drawer(config: DeepConfig, split: Split) -> Draw:
    families, files = split.families, split.training
    if not all(qp.m for qp in (*files, *split.validation)):
        raise qpgym.ProblemError("a problem without rows has no ρ to train on; leave it out")

    @functools.cache
    def generated(choice: int, offset: int) -> QP:
        seed = FIRST_TRAINING_SEED * (1 + config.seed) + offset
        return generate(families[choice], seed, config.size_range)

    def one(rng: np.random.Generator) -> QP:
        if (choice := int(rng.integers(len(families) + len(files)))) >= len(families):
            return files[choice - len(families)]
        return generated(choice, int(rng.integers(POOL // len(families))))

    return lambda rng, count: [one(rng) for _ in range(count)]


def _costs(
    policy: DeepPolicy,
    problems: Sequence[QP],
    heads: np.ndarray,
    protocol: Protocol,
    paths: Sequence[list[State]] = (),
) -> np.ndarray:
    """log(1 + iterations) of solves that run side by side. `paths` get the first ones' states."""
    costs = np.empty(len(problems))
    for first in range(0, len(problems), GROUP):
        group = enumerate(problems[first : first + GROUP], first)
        running = {k: Rollout(qp, protocol, SignedObserver()) for k, qp in group}
        graphs: dict[int, signed.Graph] = {}
        while running:
            states = [State.of(each.observe(), graphs.get(k)) for k, each in running.items()]
            actions = policy.act_on(states, heads[list(running)])
            for (k, rollout), state in zip(list(running.items()), states, strict=True):
                graphs[k] = state.graph
                if k < len(paths):
                    paths[k].append(state)
                action, actions = np.split(actions, [len(state.dual)])
                if (status := rollout.act(action)) is not None:
                    decades = math.log10(min(max(rollout.admm.best_error, 1e-4), 1e10))
                    count = rollout.admm.iterations + MARGIN_CREDIT * decades
                    if status not in VERDICTS:
                        count = protocol.max_iter + ITERATIONS_PER_DECADE * max(decades, 0)
                    costs[k] = math.log1p(count)
                    del running[k]
    return costs


class _Search:
    """Adam on the head. The gradient is each pair's difference in cost times its change."""

    def __init__(self, policy: DeepPolicy, config: DeepConfig, protocol: Protocol) -> None:
        self.policy, self.config, self.protocol = policy, config, protocol
        self._moments, self._count = np.zeros((2, *deep.HEAD_SHAPE)), 0

    def step(
        self,
        problems: list[QP],
        rng: np.random.Generator,
        pace: float,
        paths: Sequence[list[State]] = (),
    ) -> None:
        head, (mean, square) = self.policy.head, self._moments
        changes = self.config.noise * rng.standard_normal((len(problems), *head.shape))
        changes[:, -1, deep.SHARED_TERMS :] = 0
        heads = np.concatenate([head + changes, head - changes])
        forwards, backwards = _costs(
            self.policy, 2 * problems, heads, self.protocol, paths
        ).reshape(2, -1)
        differences = (forwards - backwards).clip(-DIFFERENCE_LIMIT, DIFFERENCE_LIMIT)
        gradient = np.tensordot(differences, changes, 1)
        mean += 0.2 * (gradient - mean)
        square += 0.01 * (gradient**2 - square)
        self._count += 1
        spread = np.sqrt(square / (1 - 0.99**self._count)) + 1e-9
        rate = pace * self.config.search_rate / (1 - 0.8**self._count)
        self.policy.head = head - rate * mean / spread

    def arrays(self) -> dict[str, np.ndarray]:
        arrays = {k: w.numpy() for k, w in self.policy.forecaster.state_dict().items()}
        return arrays | {
            "head": self.policy.head,
            "moments": self._moments,
            "count": np.array(self._count),
        }

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        forecaster = self.policy.forecaster
        try:
            forecaster.load_state_dict(
                {k: torch.tensor(arrays[k]) for k in forecaster.state_dict()}
            )
            self.policy.head, self._moments = arrays["head"], arrays["moments"].copy()
            self._count = arrays["count"].item()
        except (KeyError, RuntimeError) as error:
            raise qpgym.ProblemError(f"the checkpoint does not fit: {error!r}") from error


class _Lesson(NamedTuple):
    state: State
    active_next: np.ndarray
    answer: np.ndarray
    """Each row's true side, slack and |y|."""


def _supervise(search: _Search, draw: Draw, tracker: Tracker) -> None:
    policy, config = search.policy, search.config
    rng, weights = np.random.default_rng(config.seed), list(policy.forecaster.parameters())
    optimizer = torch.optim.AdamW(weights, fused=True)
    lessons: collections.deque[_Lesson] = collections.deque(maxlen=LESSONS)
    losses = []
    for update in range(config.updates):
        if update % (config.pairs * UPDATES_PER_SOLVE) == 0:
            problems = draw(rng, config.pairs)
            paths: list[list[State]] = [[] for _ in problems]
            if update > HEAD_START * config.updates:
                search.step(problems, rng, 1, paths)
            else:
                heads = np.repeat(policy.head[None], len(problems), 0)
                _costs(policy, problems, heads, search.protocol, paths)
            lessons += _lessons(problems, paths)
        rate = config.learning_rate * min((update + 1) / 50, 1) * (1 - update / config.updates)
        optimizer.param_groups[0]["lr"] = rate
        optimizer.zero_grad()
        chosen = [lessons[k] for k in rng.integers(len(lessons), size=BATCH_SIZE)]
        if (loss := _loss(policy.forecaster, chosen)).isfinite():
            loss.backward()
            torch.nn.utils.clip_grad_norm_(weights, 1)
            optimizer.step()
            losses.append(loss.item())
        tracker.advance_to(update)
        if len(losses) == UPDATES_PER_NOTE:
            tracker.note(update, {"train/loss": float(np.mean(losses))})
            losses.clear()


def _lessons(problems: list[QP], paths: list[list[State]]) -> list[_Lesson]:
    lessons = []
    for qp, path in zip(problems, paths, strict=True):
        admm, status = solved(qp)
        (_, z, y), (*_, l, u) = admm.state.iterate, admm.scaled
        slack = np.minimum(z - l, u - z).clip(0, 1e9)
        answer = np.array([sides_at(admm, status), slack, abs(y)], np.float32)
        for state, after in zip(path, [*path[1:], path[-1]], strict=True):
            lessons.append(_Lesson(state, after.row_features[:, features.ACTIVE] > 0, answer))
    return lessons


@np.errstate(all="ignore")
def _loss(forecaster: Forecaster, lessons: list[_Lesson]) -> torch.Tensor:
    states, active_next, answers = zip(*lessons, strict=True)
    batch, (side, slack, y) = SignedBatch(states), np.concatenate(answers, 1)
    root = 10 ** (batch.dual[:, signed.LOG_RHO] / 2)
    now = batch.slack * root + abs(batch.dual[:, signed.Y]) / root + 1e-9
    depths = np.array([y / root, slack * root])
    depths = np.log10(np.where(batch.slack == 0, depths, depths[::-1]) / now + 0.01).clip(-2, 2) / 2
    targets = [side == batch.side, side == -batch.side, np.concatenate(active_next), *depths]
    wanted, forecast = torch.tensor(np.array(targets, np.float32).T), forecaster(batch)
    logits, sizes = slice(deep.DEPTH_HERE), slice(deep.DEPTH_HERE, None)
    errors = (
        binary_cross_entropy_with_logits(forecast[:, logits], wanted[:, logits], reduction="none"),
        smooth_l1_loss(forecast[:, sizes], wanted[:, sizes], reduction="none", beta=0.3),
    )
    # Between counting each row alike and each problem alike. Equalities have nothing to forecast.
    shares = ~batch.equality / np.sqrt(batch.counts).repeat(batch.counts)
    per_row = torch.tensor(shares / shares.sum(), dtype=torch.float32)
    return per_row @ torch.cat(errors, 1) @ torch.tensor(LOSS_WEIGHTS)
