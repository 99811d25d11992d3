"""Validation: many solves side by side, so that the network runs once per step for all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from qpgym import QP, Protocol, Status
from qpgym.agents.neural.actions import to_env
from qpgym.agents.neural.graphs import Batch, Snapshot
from qpgym.agents.neural.policy import NeuralPolicy
from qpgym.observation import GraphObserver
from qpgym.rollout import VERDICTS, Rollout

GROUP = 64
"""Solves in memory at once."""


class Outcome(NamedTuple):
    iterations: np.ndarray
    """Per problem. One that is left undecided counts as the iteration limit."""
    solved: np.ndarray
    log_rho: np.ndarray
    """Every row's last log10 ρ."""


def solve_together(policy: NeuralPolicy, problems: Sequence[QP], protocol: Protocol) -> Outcome:
    groups = (problems[k : k + GROUP] for k in range(0, len(problems), GROUP))
    outcomes = [_solve_group(policy, group, protocol) for group in groups]
    return Outcome(*map(np.concatenate, zip(*outcomes, strict=True)))


@torch.inference_mode()
def _solve_group(policy: NeuralPolicy, problems: Sequence[QP], protocol: Protocol) -> Outcome:
    rollouts = [Rollout(qp, protocol, GraphObserver(policy.history)) for qp in problems]
    design = policy.networks.design
    statuses: list[Status | None] = [None] * len(rollouts)
    while running := [k for k, status in enumerate(statuses) if status is None]:
        seen = (rollouts[k].observe() for k in running)
        batch = Batch([Snapshot.of(obs, design.reads_row_features) for obs in seen], 0)
        actions = to_env(policy.networks.act(batch), batch, design, policy.protocol)
        for k, action in zip(running, actions.split(batch.rows.tolist()), strict=True):
            statuses[k] = rollouts[k].act(action.numpy() if len(action) else [0.0])
    solved = np.array([status in VERDICTS for status in statuses])
    iterations = np.where(solved, [r.admm.iterations for r in rollouts], protocol.max_iter)
    return Outcome(iterations, solved, np.concatenate([r.admm.log_rho for r in rollouts]))
