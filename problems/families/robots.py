"""Streams from robots, in which the matrices change at every step. Standing still is feasible."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from qpgym.problems.families.loop import DenseQP
from qpgym.problems.families.sampling import Block, diagonal, summed
from qpgym.problems.stream import Step


def arm(rng: Generator, size: int) -> Iterator[Step]:
    """Differential inverse kinematics of a chain of `size` joints, whose hand follows a target.

    The variables are the joints' moves. Rows limit their angles and speeds, and keep a few points
    of the arm away from a ball. The target may be out of reach.
    """
    n = max(2, size)
    axes, links = _unit(rng.standard_normal((n, 3))), _unit(rng.normal([1, 0, 0], 0.6, (n, 3))) / n
    x, y, z = axes.T
    turn = np.array([[0 * x, -z, y], [z, 0 * x, -x], [-y, x, 0 * x]]).transpose(2, 0, 1)
    reach, speed = rng.uniform(0.5, 2.5, n), rng.uniform(0.01, 0.08) * rng.uniform(0.5, 1.5, n)
    damping, posture = 10 ** rng.uniform(-6, -2), rng.choice([0, 0.05])
    aiming, gain = rng.choice([0, 0.3]), rng.uniform(0.2, 1)
    guarded = np.unique(np.linspace(n - 1, n // 2, rng.integers(1, 2 + n // 3)).astype(int))
    moves = np.arange(n) <= guarded[:, None]

    def pose(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each link's far end and its rotation."""
        sine, cosine = np.sin(angles)[:, None, None], np.cos(angles)[:, None, None]
        own = np.eye(3) + sine * turn + (1 - cosine) * turn @ turn
        frames = np.array(list(itertools.accumulate(own, np.matmul)))
        return np.einsum("kij,kj->ki", frames, links).cumsum(0), frames

    angles = reach * rng.uniform(-0.5, 0.5, n)
    ends, frames = pose(angles)
    centre, heading = ends[-1], frames[-1, :, 0]
    sweep, pace = rng.uniform(0.1, 0.5, 3), rng.uniform(0.02, 0.15, 3)
    ball = centre + sweep * _unit(rng.standard_normal(3))
    radius = 0.6 * np.linalg.norm(ends[guarded] - ball, axis=1).min()
    for t in itertools.count(1):
        ends, frames = pose(angles)
        world, joints = np.einsum("kij,kj->ki", frames, axes), np.vstack([np.zeros(3), ends[:-1]])
        swept = np.cross(world, ends[guarded, None] - joints) * moves[:, :, None]
        J = np.hstack([swept[-1], aiming * world]).T
        miss = centre + sweep * np.sin(pace * t) - ends[-1]
        error = gain * np.append(miss, aiming * np.cross(frames[-1, :, 0], heading))
        weight = damping + 0.1 * error @ error  # Levenberg and Marquardt's, for a far target.
        P, q = J.T @ J + weight * np.eye(n), weight * posture * angles - error @ J
        away = ends[guarded] - ball
        clearance = np.maximum(np.linalg.norm(away, axis=1) - radius, 1e-4)
        A = np.vstack([np.eye(n), np.einsum("gki,gi->gk", swept, _unit(away))])
        l = np.append(np.clip((-reach - angles) / 2, -speed, 0), -0.3 * clearance)
        u = np.append(np.clip((reach - angles) / 2, 0, speed), np.full(len(guarded), np.inf))
        yield Step(P, q, A, l, u)
        angles = angles + _move(P, q, A, l, u)


def safety_filter(rng: Generator, size: int) -> Iterator[Step]:
    """The velocities nearest to those that `size` robots want, under control barrier functions.

    The robots cross a circle, among obstacles. There is a row for each pair that could collide.
    """
    axes, obstacles = int(rng.integers(2, 4)), int(rng.integers(1, 6))
    n, rate, period = size * axes, rng.uniform(1, 4), rng.uniform(0.05, 0.12)
    angle = 2 * np.pi * (np.arange(size) + rng.uniform(-0.2, 0.2, size)) / size
    ring = np.column_stack([np.cos(angle), np.sin(angle), rng.normal(0, 0.1, size)])[:, :axes]
    places = np.vstack([ring, rng.uniform(-0.5, 0.5, (obstacles, axes))])
    goals = rng.normal(-ring, 0.1)
    first, second = np.triu_indices(size, 1, size + obstacles)
    pairs = np.arange(len(first))
    gap = min(0.35, 0.7 * np.linalg.norm(places[first] - places[second], axis=1).min())
    P, limit = np.eye(n), np.full(n, rng.uniform(0.6, 1.2))
    u = np.append(limit, np.full(len(pairs), np.inf))
    for t in itertools.count(1):
        apart = places[first] - places[second]
        rows = np.zeros((len(pairs), size + obstacles, axes))
        rows[pairs, first], rows[pairs, second] = 2 * apart, -2 * apart
        A = np.vstack([P, rows[:, :size].reshape(-1, n)])
        l = np.append(-limit, -rate * np.maximum((apart**2).sum(1) - gap**2, 1e-4))
        q = 1.5 * (places[:size] - goals).ravel()
        yield Step(P, q, A, l, u)
        places[:size] += period * _move(P, q, A, l, u).reshape(size, axes)
        if t % 40 == 0:
            goals = rng.normal(-goals, 0.1)


def sqp(rng: Generator, size: int) -> Iterator[Step]:
    """Real-time SQP for a car that follows a winding road past obstacles, `size` stages ahead.

    A stage's variables are the changes to its position, heading and speed, and to its
    acceleration and rate of turn. The cost is Gauss and Newton's, along and across the road.
    """
    stages, period, cruise = max(2, size), rng.uniform(0.1, 0.2), rng.uniform(1, 2)
    size, n = 4 * stages, 6 * stages
    bend, wave, spacing = rng.uniform(0.3, 1.2), rng.uniform(0.4, 1), rng.uniform(3, 7)
    along, across, effort = 10 ** rng.uniform([-1, 0, -2], [0.5, 1.5, -0.5])
    limit, trust = np.tile(rng.uniform([0.5, 0.5], [2, 1.5]), stages), rng.uniform(0.2, 0.6)
    radius, side = rng.uniform(0.2, 0.5), rng.uniform(0.05, 0.3)
    state = np.array([0, rng.normal(0, 0.3), rng.normal(0, 0.3), cruise * rng.uniform(0.5, 1)])
    plan, stage = np.zeros(2 * stages), np.arange(stages)
    x, y, heading, speed = (4 * stage + k for k in range(4))
    pushed = np.column_stack([speed, heading]).ravel()
    for t in itertools.count(1):
        # The plan is linearized about its own rollout, so the dynamics have no defect.
        v, angle = (np.append(0, period * plan[k::2].cumsum()) + state[3 - k] for k in range(2))
        cos, sin = period * np.cos(angle[:-1]), period * np.sin(angle[:-1])
        path = state[:2] + np.column_stack([v[:-1] * cos, v[:-1] * sin]).cumsum(0)
        slopes = (-v[:-1] * sin, cos, v[:-1] * cos, sin)
        dynamics = np.eye(size, n) - np.pad(np.eye(size, k=-4), ((0, 0), (0, n - size)))
        for (row, column), slope in zip(
            itertools.product((x, y), (heading, speed)), slopes, strict=True
        ):
            dynamics[row[1:], column[:-1]] = -slope[1:]
        dynamics[pushed, np.arange(size, n)] = -period

        ahead = cruise * period * (t + stage)
        road = np.column_stack([ahead, bend * np.sin(wave * ahead)])
        tangent = _unit(np.column_stack([np.ones(stages), bend * wave * np.cos(wave * ahead)]))
        W = across * np.eye(2) + (along - across) * tangent[:, :, None] * tangent[:, None, :]
        place = np.column_stack([x, y])
        blocks = Block(place.repeat(2, 1).ravel(), np.tile(place, 2).ravel(), W.ravel())
        rest = np.append(np.tile([0, 0, 1e-3, 0.1], stages), np.full(n - size, effort))
        P = np.diag(rest)
        P[blocks.row, blocks.column] = blocks.value
        q = np.append(np.zeros(size), effort * plan)
        q[place], q[speed] = np.einsum("kij,kj->ki", W, path - road), 0.1 * (v[1:] - cruise)

        nearest = (np.floor(path[:, 0] / spacing) + 0.5) * spacing
        away = path - np.column_stack([nearest, bend * np.sin(wave * nearest) + side])
        rows = np.vstack([np.eye(n - size, n, size), np.zeros((stages, n))])
        rows[n - size + stage[:, None], place] = _unit(away)
        intrusion = np.minimum(radius - np.linalg.norm(away, axis=1), -1e-3)
        l = np.append(np.clip(-limit - plan, -trust, 0), intrusion)
        u = np.append(np.clip(limit - plan, 0, trust), np.full(stages, np.inf))
        sides = (np.append(np.zeros(size), bound) for bound in (l, u))
        yield Step(
            summed((n, n), blocks, diagonal(rest, n)), q, np.vstack([dynamics, rows]), *sides
        )

        basis = np.vstack([-np.linalg.solve(*np.hsplit(dynamics, [size])), np.eye(n - size)])
        plan = plan + _move(basis.T @ P @ basis, q @ basis, rows @ basis, l, u)
        state = np.append(path[0], state[2:] + period * plan[1::-1]) + rng.normal(0, 0.005, 4)
        plan = np.append(plan[2:], plan[-2:])


def _move(P: np.ndarray, q: np.ndarray, A: np.ndarray, l: np.ndarray, u: np.ndarray) -> np.ndarray:
    answer = DenseQP(P, A).solve(q, l, u)
    return np.zeros(len(q)) if answer is None else answer


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
