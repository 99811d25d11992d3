"""CA-ADMM, HGA and RLQP: the agents that need torch."""
