"""The errors that bad input raises."""


class ProblemError(ValueError):
    """A problem, a problem file or a setting is invalid. The message names the cause."""


class PolicyError(ProblemError):
    """A policy cannot be found or read, or it returned an invalid action."""
