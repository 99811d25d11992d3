"""Trace a portfolio's efficient frontier in CVXPY. Needs the `cvxpy` extra."""

import cvxpy as cp
import numpy as np

from qpgym.adapters.cvxpy import QPGYM

rng = np.random.default_rng(0)
returns = rng.normal(0.05, 0.03, 30)
exposures = rng.normal(0, 0.1, (30, 5))
covariance = exposures @ exposures.T + np.diag(rng.uniform(0.01, 0.04, 30))

weights, aversion = cp.Variable(30), cp.Parameter(nonneg=True)
risk, budget = cp.quad_form(weights, covariance), cp.sum(weights) == 1
problem = cp.Problem(cp.Maximize(returns @ weights - aversion * risk), [budget, weights >= 0])

for value in (0.1, 1, 10, 100):
    aversion.value = value
    problem.solve(solver=QPGYM())  # Each solve starts from the one before.
    print(
        f"aversion {value:5}: {problem.status}, return {returns @ weights.value:.4f}, "
        f"risk {np.sqrt(risk.value):.4f}, price of the budget {budget.dual_value:.4f}"
    )
