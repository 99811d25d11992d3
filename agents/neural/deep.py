"""`ca-admm/deep`: rounds of signed messages forecast each row's fate, to correct `compact`."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from scipy.special import expit
from torch import Tensor, nn

from qpgym.agents.neural import signed
from qpgym.agents.neural.signed import SignedBatch, SignedObserver, State
from qpgym.baselines import FIRST_AGE
from qpgym.compact import CompactPolicy
from qpgym.core import features
from qpgym.errors import PolicyError
from qpgym.policy import Policy
from qpgym.policy_file import PolicyFile
from qpgym.protocol import Protocol

KIND, ARCHITECTURE = "deep", 1
WIDTH, CHANNELS, MAX_ROUNDS = 32, 16, 32
ENDS_NEAR, ENDS_FAR, ACTIVE_NEXT, DEPTH_HERE, DEPTH_ACROSS = range(FORECASTS := 5)
"""Logits of ending on the nearer bound, on the other, and of being on one after this step. Then
the row's final depth on its present side and on the other, as logarithms over its depth now."""
HEAD_SHAPE = features.HEADS, 22
LAST_AGE = np.log10(20.5 / 8)
"""The AGE feature at 20 iterations. Training seldom sees longer solves, and `compact` alone
finishes them sooner."""


class Round(nn.Module):
    """From the rows to their variables and back. Odd channels are only mixed and gated."""

    def __init__(self, is_first: bool) -> None:
        super().__init__()
        self.send = nn.Linear(WIDTH, 2 * CHANNELS)
        self.mix = nn.Linear(CHANNELS * (1 if is_first else 3) + signed.ODD_WIDTH, CHANNELS, False)
        self.variable = _mlp(2 * CHANNELS + signed.EVEN_WIDTH, 2 * CHANNELS)
        self.row = _mlp(WIDTH + 2 * CHANNELS, WIDTH)

    def forward(
        self, batch: SignedBatch, rows: Tensor, odd: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        with_sign, without = self.send(rows).chunk(2, 1)
        parts = [batch.odd_down(with_sign), batch.odd]
        if odd is not None:
            parts += [odd, signed.product(batch.P, odd) * batch.per_coupling]
        mixed = self.mix(torch.cat(parts, 1))
        seen = torch.cat([batch.even_down(without), mixed.abs(), batch.even], 1)
        gate, even = self.variable(seen).chunk(2, 1)
        mixed = 2 * gate.sigmoid() * mixed
        heard = torch.cat([batch.odd_up(mixed), batch.even_up(even)], 1)
        return rows + self.row(torch.cat([rows, heard / (1 + heard.abs() / 4)], 1)), mixed


class Forecaster(nn.Module):
    def __init__(self, rounds: int) -> None:
        super().__init__()
        self.first = _mlp(signed.ROW_WIDTH, WIDTH)
        self.rounds = nn.ModuleList(Round(k == 0) for k in range(rounds))
        self.last = _mlp(WIDTH, FORECASTS)

    def forward(self, batch: SignedBatch) -> Tensor:
        rows, odd = self.first(batch.rows), None
        for each in self.rounds:
            rows, odd = each(batch, rows, odd)
        return self.last(rows)


class DeepPolicy(Policy):
    """`head` weighs terms of the forecast, for slack rows, active rows and equalities."""

    protocol: Protocol
    history = 0

    def __init__(self, base: CompactPolicy, forecaster: Forecaster, head: np.ndarray) -> None:
        self.base, self.forecaster, self.head = base, forecaster, head
        self.protocol, self.observer = base.protocol, SignedObserver()

    def act(self, observation: Mapping[str, np.ndarray]) -> np.ndarray:
        state, action = State.of(observation), np.zeros(len(observation["dual_mask"]), np.float32)
        if rows := len(state.dual):
            is_young = state.row_features[0, features.AGE] < LAST_AGE
            action[:rows] = self.act_on([state], self.head[None] * is_young)
        return action

    @torch.inference_mode()
    def act_on(self, states: Sequence[State], heads: np.ndarray) -> np.ndarray:
        """The actions of all their rows, with a head for each state."""
        rows = np.concatenate([state.row_features for state in states])
        log_rho = np.concatenate([state.dual[:, signed.LOG_RHO] for state in states])
        action = self.base.act({"row_features": rows, "log_rho": log_rho})
        if not heads.any():
            return action
        with np.errstate(all="ignore"):  # Where an iterate overflows, there is no forecast.
            batch = SignedBatch(states)
        forecast = np.nan_to_num(self.forecaster(batch).numpy()).clip(-9, 9)
        wanted = self.protocol.to_log_rho(action)
        kinds = (rows[:, features.ACTIVE] > 0).astype(int) + batch.equality
        weights = heads[np.arange(len(states)).repeat(batch.counts), kinds]
        correction = np.einsum("ij,ji->i", weights, _terms(rows, forecast, wanted - log_rho))
        return self.protocol.to_action(wanted + correction)

    def to_file(self, command: str = "", seed: int = 0) -> PolicyFile:
        weights = {name: w.numpy().copy() for name, w in self.forecaster.state_dict().items()}
        parts = {"hidden": self.base.hidden, "heads": self.base.heads, "head": self.head}
        weights |= {name: part.astype("f4") for name, part in parts.items()}
        config = {"architecture": ARCHITECTURE, "rounds": len(self.forecaster.rounds)}
        return PolicyFile(KIND, self.protocol, weights, config, command, seed)


def from_file(file: PolicyFile) -> DeepPolicy:
    architecture, rounds = file.config.get("architecture"), file.config.get("rounds")
    if architecture != ARCHITECTURE:
        raise PolicyError(f"this policy has architecture {architecture!r}; upgrade qpgym")
    if type(rounds) is not int or not 0 <= rounds <= MAX_ROUNDS:
        raise PolicyError(f"its rounds must be from 0 to {MAX_ROUNDS}, got {rounds!r}")
    weights = dict(file.weights)
    with torch.random.fork_rng(devices=[]):  # Loading must not disturb the caller's seed.
        forecaster = Forecaster(rounds)
    try:
        hidden, heads, head = (weights.pop(name) for name in ("hidden", "heads", "head"))
        forecaster.load_state_dict({name: torch.tensor(w) for name, w in weights.items()})
        head = head.reshape(HEAD_SHAPE)
    except (KeyError, RuntimeError, ValueError) as error:
        raise PolicyError(f"the weights do not fit a deep policy: {error!r}") from error
    base = CompactPolicy(protocol=file.protocol, hidden=hidden, heads=heads)
    return DeepPolicy(base, forecaster, head)


SHARED_TERMS = 4
"""The first terms need no forecast, so they are all that an equality uses."""


def _terms(rows: np.ndarray, forecast: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Each of order 1, so that one size of noise explores them all."""
    active, age, log_rho, depth = rows.T[
        [features.ACTIVE, features.AGE, features.LOG_RHO, features.DEPTH]
    ]
    logit, is_first = forecast[:, ENDS_NEAR] / 4, age < FIRST_AGE
    ends, soon = np.tanh(forecast.T[[ENDS_NEAR, ACTIVE_NEXT]] / 2)
    wrong = 1 - ends * active
    return np.array([
        np.ones_like(age), age, log_rho, step / 3,
        depth, logit, ends, ends**2, ends * is_first, logit * is_first, 2 * logit * age,
        wrong, 2 * np.maximum(wrong - 1, 0), 2 * wrong * age, wrong * log_rho, wrong * step / 2,
        2 * expit(forecast[:, ENDS_FAR]), soon, abs(soon - active), soon * ends,
        *forecast.T[[DEPTH_HERE, DEPTH_ACROSS]].clip(-3, 3),
    ])  # fmt: skip


def _mlp(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, WIDTH), nn.ReLU(), nn.Linear(WIDTH, outputs))
