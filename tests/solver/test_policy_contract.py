"""Whatever `policy=` is given, its actions keep their meaning."""

import gymnasium as gym
import numpy as np
import pytest

import qpgym
from qpgym import FAST, PAPER, PolicyError
from qpgym.problems import generate


class Constant(qpgym.Policy):
    """It always asks for ρ = 10^1.5, and notes the log10 ρ that it then sees."""

    protocol = PAPER

    def reset(self):
        self.seen = []

    def act(self, observation):
        self.seen.append(observation["log_rho"][0])
        return np.full_like(observation["dual_mask"], 0.5)


@pytest.mark.parametrize("protocol", ["paper", "fast"])
def test_an_action_is_decoded_with_the_policys_own_range(protocol):
    policy = Constant()
    qpgym.solve(generate("lasso"), policy=policy, protocol=protocol, max_iter=30)
    assert policy.seen[1:] and set(policy.seen[1:]) == {1.5}


def test_a_policy_is_translated_for_an_environment_with_another_range():
    env = gym.make("QPADMM-v1", problem="lasso", protocol="fast")
    policy = qpgym.load_policy(Constant(), protocol="fast")
    policy.reset()
    observation, *_ = env.step(policy(env.reset(seed=0)[0]))
    assert observation["log_rho"][0] == pytest.approx(1.5)


def test_a_shipped_policy_takes_the_same_steps_under_a_wider_range():
    qp, wide = generate("lasso"), PAPER.replace(log_rho_min=-12, log_rho_max=12)
    own, other = (qpgym.solve(qp, policy="ca-admm/lasso", protocol=p) for p in (None, wide))
    assert own.iterations == other.iterations < 25
    np.testing.assert_allclose(own.x, other.x, atol=1e-6)


def test_an_unknown_protocol_is_assumed_aloud():
    def agent(observation):
        return 0 * observation["dual_mask"]

    with pytest.warns(UserWarning, match="taken for those of 'fast', with log10 ρ from -12 to 12"):
        assert qpgym.Solver(generate("lasso"), policy=agent).protocol == FAST


@pytest.mark.filterwarnings("error")
def test_a_given_protocol_needs_no_warning():
    solver = qpgym.Solver(generate("lasso"), policy=lambda o: 0 * o["dual_mask"], protocol="paper")
    assert solver.solve().status == "solved"


@pytest.mark.parametrize("policy", ["compact", "rlqp/lasso"])
def test_verbose_prints_each_iteration_and_changes_nothing(policy, capsys):
    qp = generate("lasso")
    quiet = qpgym.solve(qp, policy=policy)
    assert capsys.readouterr().out == ""
    loud = qpgym.solve(qp, policy=policy, verbose=True)
    first, *lines, last = capsys.readouterr().out.splitlines()
    assert np.array_equal(quiet.x, loud.x) and loud.stage == "policy"
    assert f"{qp.n} variables, {qp.m} rows" in first
    table = [line.split() for line in lines if line.endswith("  policy")]
    assert [int(row[0]) for row in table] == list(range(1, loud.iterations + 1))
    assert float(table[-1][1]) == pytest.approx(loud.objective)
    assert lines[-1].endswith("in the policy stage") and last.startswith("qpgym: solved")


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("nonesuch", "neither a file nor one of osqp, active-set"),
        (3, "policy must be a name"),
        (lambda o: o["dual_mask"] * np.nan, r"action\[0\] is NaN"),
        (lambda o: np.zeros(2), "must have shape"),
    ],
)
def test_bad_policies_are_named(policy, message):
    with pytest.raises(PolicyError, match=message):
        qpgym.solve(generate("lasso"), policy=policy, protocol="fast")


def test_a_policy_sees_through_its_own_observer():
    qp = generate("lp")
    result = qpgym.solve(qp, policy="ca-admm/deep", safeguard=False)
    assert result.iterations == qpgym.evaluate("ca-admm/deep", qp, baselines=()).iterations.item()
