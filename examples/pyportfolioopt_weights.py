"""Choose portfolios with PyPortfolioOpt, through CVXPY. Needs `pyportfolioopt`."""

import numpy as np
from pypfopt import EfficientFrontier

from qpgym.adapters.cvxpy import QPGYM

rng = np.random.default_rng(0)
market = rng.normal(4e-4, 0.01, (750, 1))
daily = market * rng.uniform(0.5, 1.5, 20) + rng.normal(2e-4, 0.012, (750, 20))
returns, covariance = 252 * daily.mean(axis=0), 252 * np.cov(daily.T)

weights = {}
for goal in ("min_volatility", "max_sharpe", "max_quadratic_utility"):
    frontier = EfficientFrontier(returns, covariance, weight_bounds=(0, 0.2), solver=QPGYM())
    weights[goal] = getattr(frontier, goal)()
    gain, risk, _ = frontier.portfolio_performance()
    print(f"{goal:22} return {gain:.2%}, volatility {risk:.2%}")
