"""Benchmarks of the solver and the environment."""

SUMMARIES = {
    "speed": "Time to a checked answer, beside OSQP, PIQP and Clarabel",
    "resolve": "Time per re-solve in MPC, a lasso path and a portfolio",
    "robustness": "Verdicts on 10,000 awkward problems, beside OSQP",
    "scaling": "Time per iteration and memory at 10,000 and 100,000 variables",
    "startup": "A new process's first solve, with a warm and a cold cache",
    "ablation": "What the protocol, the rule, the learning and the safeguard each gain",
    "features": "The compact policy trained without its memory or its neighbours",
    "env": "The environment's steps per second",
}
