"""A start for DDPG: the actor learns a teacher's actions, by DAgger (Ross, Gordon and Bagnell)."""

import math
import time
from typing import Any

import numpy as np
import torch

from qpgym.agents.neural.actions import from_env
from qpgym.agents.neural.design import Design
from qpgym.agents.neural.graphs import Batch, Frame, Snapshot
from qpgym.policy import Policy

BATCH_SIZE = 16
UPDATES_PER_STEP = 8
"""After each step of all the environments."""
LEARNING_RATE = 5e-3
"""At the start. It falls to nothing along a cosine."""
TEACHERS_TURN = 0.2
"""The share of the time for which the teacher drives. The actor then meets its own mistakes."""
HUBER_WIDTH = 0.03
"""Errors beyond this count linearly, so that a few huge changes of ρ do not drown the rest."""


def imitate(model: Any, teacher: Policy, updates: int) -> dict[str, float]:
    """Fit a DDPG model's encoder and actor, online and target. Returns figures for the log."""
    began, policy, envs = time.perf_counter(), model.policy, model.env
    networks, design, rng = policy.networks(), policy.design, np.random.default_rng(model.seed)
    weights = [*networks.encoder.parameters(), *networks.actor.parameters()]
    optimizer = torch.optim.Adam(weights, fused=True)
    lessons: list[tuple[Snapshot, np.ndarray]] = []
    observations, losses = envs.reset(), []
    for update in range(updates):
        if update % UPDATES_PER_STEP == 0:
            each = [{key: v[k] for key, v in observations.items()} for k in range(envs.num_envs)]
            actions = np.stack([teacher(obs) for obs in each])
            lessons += (_lesson(*pair, design) for pair in zip(each, actions, strict=True))
            if update > TEACHERS_TURN * updates:
                actions, _ = policy.predict(observations, deterministic=True)
            observations, *_ = envs.step(actions)
        snapshots, taught = zip(
            *(lessons[k] for k in rng.integers(len(lessons), size=BATCH_SIZE)), strict=True
        )
        batch = Batch(snapshots, 0)
        wanted = from_env(torch.from_numpy(np.concatenate(taught)), batch, design, policy.protocol)
        errors = torch.nn.functional.smooth_l1_loss(
            networks.act(batch), wanted.clamp(-1, 1), reduction="none", beta=HUBER_WIDTH
        )
        # Each problem counts alike, whatever its number of rows.
        loss = (errors / batch.rows.repeat_interleave(batch.rows)).sum() / BATCH_SIZE
        rate = LEARNING_RATE * (1 + math.cos(math.pi * update / updates)) / 2
        optimizer.param_groups[0]["lr"] = rate
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        losses.append(loss.item())
    optimizer.zero_grad()
    policy.networks(target=True).load_state_dict(networks.state_dict())
    last_tenth = losses[-math.ceil(updates / 10) :]
    return {"imitation_loss": float(np.mean(last_tenth)), "seconds": time.perf_counter() - began}


def _lesson(
    obs: dict[str, np.ndarray], action: np.ndarray, design: Design
) -> tuple[Snapshot, np.ndarray]:
    """Copies without padding, which would otherwise stay in memory."""
    graph, now, past = Snapshot.of(obs, design.reads_row_features)
    frames = [Frame(frame.primal.copy(), frame.dual.copy()) for frame in past]
    return Snapshot(graph, now, frames), action[: len(now.dual)].astype(np.float32)
