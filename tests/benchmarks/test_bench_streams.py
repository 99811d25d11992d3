"""Each solver is given a stream's steps rightly, and is held to its answers."""

import itertools

import numpy as np
import pytest
from reference import osqp_solution

from qpgym import QP, ProblemError
from qpgym.benchmarks.solver import playing, resolve, soft, solvers
from qpgym.benchmarks.solver.contender import Goal
from qpgym.benchmarks.solver.lineup import lineup
from qpgym.benchmarks.solver.playing import Player, with_one_pattern
from qpgym.benchmarks.solver.sorted_rows import SortedRows
from qpgym.problems import Stream, save_stream
from qpgym.problems.families.soft_mpc import pushed_masses, soft_rows
from qpgym.problems.slacks import with_slacks
from qpgym.problems.stream import from_steps

INF = np.inf


def awkward_stream():
    """Patterns change, a step repeats, an equality opens, and x₁ has three bounds in turn."""

    def step(coupling, q, slope, entry, top, cap):
        P = [[2, coupling, 0], [coupling, 1, 0], [0, 0, 1]]
        A = [[1, 0, 0], [-2, 0, 0], [3, 0, 0], [0, slope, 0], [1, 1, entry], [0, 1, 1]]
        return QP(P, q, A, [-1, -INF, -INF, -1, 0.5, 0.2], [1, 1, cap, 1, top, 0.2])

    pushed = step(0.5, [-9, -3, 1], 2, 1, 4, 1.5)
    first, last = step(0, [1, 1, 1], 1, 0, 0.5, 9), step(0, [9, -9, 0], 3, 0.5, 4, 9)
    return Stream([first, pushed, pushed, step(0.2, [-9, 0, 0], 1, 0, 4, 9), last])


def test_bounds_are_merged_and_only_what_always_holds_is_sorted_out():
    steps = with_one_pattern(awkward_stream())
    rows = SortedRows(steps)
    assert (list(rows.bounds), list(rows.general), list(rows.equal)) == ([0, 1, 2], [3, 4], [5])
    assert [side[0] for side in rows.box(steps[1])] == [-0.5, 0.5]
    assert list(rows.multipliers(steps[1], np.array([6.0, 0, 0]))[:3]) == [0, 0, 2]
    assert list(rows.multipliers(steps[1], np.array([-6.0, 0, 0]))[:3]) == [0, 3, 0]


def test_every_variant_passes_the_check_on_the_streams_own_problems():
    stream = awkward_stream()
    steps = with_one_pattern(stream)
    originals = {id(step): qp for step, qp in zip(steps, stream, strict=True)}

    def error(step, x, y):
        return solvers.error_ratio(originals[id(step)], x, y)

    for variant in lineup(steps[0]):
        player = Player(variant.build(steps[0], later=steps[1:]), steps, error)
        player.trial()
        assert player.status == "solved", variant
        player.replay()


def test_a_solver_that_misses_an_update_does_not_count():
    class Deaf(solvers.DAQP):
        def matrices(self, qp):
            return super().matrices(self.qp)

    steps = with_one_pattern(awkward_stream())
    player = Player(Deaf(steps[0], steps[1:]), steps)
    player.trial()
    assert player.figures()["status"] == "inaccurate" and "seconds" not in player.figures()


def test_the_slowest_step_is_of_each_steps_least_time(monkeypatch):
    steps = with_one_pattern(awkward_stream()[:3])
    player = Player(solvers.Ours(steps[0]), steps)
    # The set-up and two steps, and then those steps again.
    ticks = iter([0, 0, 0, 9, 0, 2, 0, 1, 0, 7])
    with monkeypatch.context() as patch:
        patch.setattr(playing.time, "perf_counter", lambda: next(ticks))
        player.trial()
        player.replay()
    assert (player.figures()["seconds"], player.figures()["slowest"]) == (1.5, 2)


def test_streams_are_picked_by_name_or_source(tmp_path):
    save_stream(awkward_stream(), tmp_path / "mine.npz")
    options = resolve.Options(folder=tmp_path, streams=("recorded", "ar*"), quick=True)
    mine, arm = resolve.tasks(options)
    assert (mine["stream"], arm["stream"]) == ("mine", "arm")
    ours, rule, *rivals = resolve.measure(options, mine)
    assert (ours["status"], ours["passed"], rule["solver"]) == ("solved", 4, "active-set ×30")
    assert "solved" in {row["status"] for row in rivals}
    with pytest.raises(ProblemError, match="not a folder"):
        resolve.tasks(resolve.Options(folder=tmp_path / "absent"))


def test_the_soft_stream_breaks_its_limits_and_daqp_solves_the_same_problem():
    stream = from_steps(itertools.islice(pushed_masses(np.random.default_rng(0), 4, 3.0, 5.0), 1))
    (qp,), daqp = stream, soft._SoftDAQP(stream, 3.0, 5.0)
    right = osqp_solution(with_slacks(qp, np.where(soft_rows(qp), 3, INF), 5)).x
    assert right[qp.n :].max() > 0.01
    np.testing.assert_allclose(daqp.start(Goal())({})[0], right[: qp.n], atol=1e-5)
