import numpy as np
import pytest
from scipy.optimize import linprog

import qpgym
from qpgym import QP, ProblemError, Status
from qpgym.benchmarks import harness
from qpgym.benchmarks.solver import replay, robustness, solvers
from qpgym.benchmarks.solver.judging import Claim, Judgement, judge_claim
from qpgym.problems.families import flux, traps
from qpgym.problems.families.known import known_case
from qpgym.problems.families.planted import Arrays, Planted, if_well_determined
from qpgym.problems.families.updates import MOVES, update_sequence


def cases(kind, count=8):
    seeds = [seed for seed in range(25 * count) if traps.kind_of(seed) == kind]
    return [traps.trap(seed) for seed in seeds]


def arrays(*parts):
    return Arrays(*(np.array(part, float) for part in parts))


def in_plain_units(case):
    """Undo the variables' units, and bring each row and the cost back to about 1."""
    (P, q, A, l, u), D = case.problem, case.variable_units * np.ones(len(case.problem.q))
    D[D == 0] = 1
    P, q, A = P / np.outer(D, D), q / D, A / D
    cost, rows = max(abs(P).max(), abs(q).max()), abs(A).max(axis=1)
    rows[rows == 0] = 1
    return QP(P / cost, q / cost, A / rows[:, None], l / rows, u / rows)


def linear_program(cost, A, l, u, **more):
    upper, lower = np.isfinite(u), np.isfinite(l)
    return linprog(cost, np.vstack([A[upper], -A[lower]]), np.r_[u[upper], -l[lower]], **more)


@pytest.mark.parametrize("kind", [*traps.KINDS[:6], "unstable MPC"])
def test_another_solver_finds_the_planted_answer(kind):
    judged = [case for case in cases(kind, 45 if kind == "known" else 8) if case.x is not None]
    errors = []
    for case in judged:
        piqp = solvers.PIQP(in_plain_units(case))
        piqp.solve(1e-10, 10.0)
        claimed, _, (x, _) = piqp.outcome()
        if claimed:
            errors.append(abs(x * (case.variable_units != 0) - case.x).max() / abs(case.x).max())
    assert len(errors) >= 4 and max(errors) < 1e-5


def test_the_distant_answer_is_feasible_and_stationary():
    for case in cases("nearly parallel"):
        (P, q, A, b, _), x = case.problem, case.x
        np.testing.assert_allclose(A @ x, b, atol=1e-7)
        along_both = np.linalg.svd(A)[2][len(A) :]
        assert abs(x).max() > 100 and (abs(along_both @ (P @ x + q)) < 1e-7 * abs(x).max()).all()


@pytest.mark.parametrize("kind", ["infeasible with a ray", "conflict beside huge"])
def test_the_infeasible_kinds_have_no_point_and_one_has_a_ray(kind, monkeypatch):
    units = traps.known.random_units
    monkeypatch.setattr(traps.known, "random_units", lambda rng, _, n, m: units(rng, "none", n, m))
    for case in cases(kind):
        P, q, A, l, u = case.problem
        assert linear_program(0 * q, A, l, u, bounds=(None, None)).status == 2
        cone = (np.where(np.isfinite(side), 0, side) for side in (l, u))
        steepest = linear_program(q, A, *cone, A_eq=P, b_eq=0 * q, bounds=(-1, 1))
        assert (steepest.fun < -1e-5) == (kind == "infeasible with a ray")


def test_a_known_seed_is_the_known_case():
    for seed in (0, 1, 2, 3, 25, 26):
        case, old = traps.trap(seed), known_case(seed)
        assert case.verdict == old.verdict
        np.testing.assert_array_equal(case.problem.A, old.problem.A.toarray())


@pytest.mark.parametrize(
    ("curvature", "upper", "y", "judged"),
    [(1, 1, 1, True), (0, 1, 1, False), (1e-5, 1, 1, False), (1, 1, 0, False), (1, 2, 0, True)],
)
def test_x_is_judged_only_if_it_is_well_determined(curvature, upper, y, judged):
    problem = arrays(np.diag([1, curvature]), [-1 - y, -curvature], [[1, 0]], [-np.inf], [upper])
    assert (if_well_determined(problem, np.ones(2), np.array([y], float)) is not None) == judged


def test_each_kind_of_false_claim_is_caught():
    def outcome(case, verdict, x, y, ray=None):
        ray = ray and np.array(ray, float)
        return judge_claim(case, Claim(verdict, 1, np.array([x]), np.array(y, float), ray)).outcome

    tiny = Planted(arrays([[1]], [-5e-7], [[1]], [-1e-7], [1e-7]), Status.SOLVED, np.ones(1), 1e7)
    assert outcome(tiny, "solved", 1e-7, [4e-7]) == "right"
    assert outcome(tiny, "solved", 1.002e-7, [4e-7]) == "wrong"
    assert outcome(tiny._replace(x=None), "solved", 5e-7, [0]) == "right"
    assert outcome(tiny._replace(x=None), "solved", 1.0, [0]) == "wrong"
    assert outcome(tiny, "max_iter", 1e-7, [4e-7]) == "undecided"
    conflict = arrays([[0]], [0], [[1], [1]], [-np.inf, 1e-9], [0, np.inf])
    conflict = Planted(conflict, Status.PRIMAL_INFEASIBLE)
    assert outcome(conflict, "solved", 0.0, [0, 0]) == "tolerated"
    assert outcome(conflict, "dual_infeasible", 0.0, [0, 0], [1]) == "wrong"
    assert outcome(conflict, "primal_infeasible", 0.0, [0, 0], [1, -1]) == "right"
    assert outcome(conflict, "primal_infeasible", 0.0, [0, 0], [1, -0.9]) == "wrong"


def test_blocks_count_every_seed_once_and_name_the_faults(monkeypatch, tmp_path):
    faults = {105: Judgement("wrong", x_error=0.5), 126: Judgement("undecided")}
    monkeypatch.setattr(robustness, "BLOCK", 30)
    monkeypatch.setattr(
        robustness, "judge", lambda seed, *_, **__: faults.get(seed, Judgement("right", x_error=0))
    )
    options = robustness.Options(count=100, first_seed=100, solvers=("qpgym",))
    run = harness.run("robustness", robustness.BENCHMARK, options, out=tmp_path)
    assert run.report.tables[0].rows == [["qpgym", "106", "0", "1", "0", "1", "0", "107", "1"]]
    assert run.report.findings == ["qpgym's seeds of known: 105:wrong 126:undecided"]
    assert "105:wrong 126:undecided" in (tmp_path / "results.csv").read_text()
    assert [(target.reached, target.met) for target in run.report.targets] == [
        ("0", True),
        ("1", False),
        ("0", True),
        ("98.148%", False),
    ]


def test_one_kind_runs_alone_with_its_count(tmp_path):
    options = robustness.Options(count=3, kind="minimum snap", solvers=("qpgym",), max_iter=5)
    run = harness.run("robustness", robustness.BENCHMARK, options, out=tmp_path)
    assert run.report.tables[0].title == "Verdicts on 3 problems"
    with pytest.raises(ProblemError, match="there are known, "):
        robustness.tasks(robustness.Options(kind="other"))


def test_healthy_networks_grow_and_highs_agrees_on_their_knockouts():
    growths = []
    for seed in range(8):
        assert flux.highs_growth(flux.network(np.random.default_rng(seed), 30)) > 0.05
        case = traps.trap(seed, "flux knockout")
        _, q, A, l, u = case.problem
        best = linear_program(q, A.toarray(), l, u, bounds=(None, None))
        assert abs(case.optimum.of(best.x) - case.optimum.value) < case.optimum.tolerance
        growths.append(case.optimum.value)
    assert 4 <= growths.count(0) < 8


def test_piqp_reaches_a_fits_least_loss_once_the_offset_is_taken_off():
    excesses = []
    for seed in range(8):
        case = traps.trap(seed, "offset fit")
        P, q, *rows = case.problem
        offset = -P.diagonal() * q[0]
        piqp = solvers.PIQP(QP(P, q + offset, *rows))
        piqp.solve(1e-11, 10.0)
        loss, least, tolerance = case.optimum
        claimed, _, (x, _) = piqp.outcome()
        if claimed:  # It does not converge on the longest ones.
            excesses.append(abs(loss(x + offset) - least) / tolerance)
    assert len(excesses) >= 6 and max(excesses) < 0.1


def test_the_least_snap_is_that_of_a_linear_solve():
    for seed in range(12):
        case = traps.trap(seed, "minimum snap")
        P, q, A, b, _ = case.problem
        x = np.linalg.solve(np.block([[P, A.T], [A, 0 * A @ A.T]]), np.append(q, b))[: len(q)]
        assert case.optimum.of(x) == pytest.approx(case.optimum.value, rel=1e-4)


def test_an_answer_that_passes_the_test_at_the_wrong_optimum_is_wrong():
    problem = arrays([[0]], [-1], [[1e-7], [1]], [0, 0], [0, 1])
    case = Planted(problem, Status.SOLVED, optimum=flux.Optimum(lambda x: x[0], 0, 1e-4))
    assert judge_claim(case, Claim("solved", 1, np.ones(1), np.array([0, 1.0]))).outcome == "wrong"
    assert judge_claim(case, Claim("solved", 1, np.zeros(1), np.array([1e7, 0]))).outcome == "right"


def test_update_sequences_make_every_move_and_know_their_verdicts():
    turns = [turn for seed in range(15) for turn in update_sequence(seed)]
    assert {move for turn in turns for move in turn.moves} == set(MOVES)
    for turn in turns:
        _, q, A, l, u = turn.problem
        assert len(q) % 4 and len(l) % 4
        status = linear_program(0 * q, A, l, u, bounds=(None, None)).status
        assert status == (0 if turn.verdict == "solved" else 2)


@pytest.mark.parametrize(("fault", "outcome"), [("", "right"), ("P", "wrong"), ("time", "slow")])
def test_a_replay_notices_a_lost_update_and_a_slow_solve(fault, outcome, monkeypatch):
    # The cost is so small that a stale answer passes the test, and only a cold solve exposes it.
    first = arrays(1e-12 * np.eye(2), [0, 0], [[1, 1]], [1], [1])
    turn = next(update_sequence(0))._replace(problem=first, unique=True, cost=1e-12)
    second = turn._replace(problem=first._replace(P=1e-12 * np.diag([1.0, 3])), changed=("P",))

    class Faulty:
        def __init__(self, *problem):
            self.problem, self.extra = Arrays(*problem), 0

        def update(self, P):
            self.problem = self.problem if fault == "P" else self.problem._replace(P=P)
            self.extra = 100 * (fault == "time")

        def solve(self):
            result = qpgym.solve(*self.problem)
            result.iterations += self.extra
            return result

    monkeypatch.setattr(replay, "update_sequence", lambda seed: [turn, second])
    monkeypatch.setattr(replay, "Solver", Faulty)
    assert replay.judge_sequence(1).outcome == outcome
