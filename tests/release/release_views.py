"""What is recorded of a release. The recorder and the tests look through these same functions."""

import contextlib
import dataclasses
import enum
import inspect
import io
import json
import re
from pathlib import Path

import gymnasium as gym
import numpy as np

import qpgym
from qpgym.cli import main

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASES = ("release-0.1", "release-0.2")
REWARDS = ("steps", "iterations", "work")
FEATURE_TOLERANCE = 2e-3
"""Absolute. Features are float32 logarithms, so this is about half a percent of a residual."""
RESIDUAL_TOLERANCE = 1e-3
"""Relative, on the two residuals in `info`."""


def entries(name):
    """What each release recorded in its `name`.json, by the release and the key."""
    return {
        (release, key): value
        for release in RELEASES
        for key, value in json.loads((FIXTURES / release / f"{name}.json").read_text()).items()
    }


def fingerprint(qp):
    """A problem's sizes, and weighted sums that move if any entry changes or changes place."""
    sums = []
    for part in (qp.P.toarray(), qp.q, qp.A.toarray(), qp.l, qp.u, np.array(qp.r)):
        values = part.ravel()
        weights, finite = 2 + np.sin(np.arange(values.size)), np.isfinite(values)
        terms = weights[finite] * values[finite]
        sums += [np.abs(terms).sum(), np.maximum(terms, 0).sum(), weights[~finite].sum()]
    return {"name": qp.name, "shape": [qp.m, qp.n], "sums": [float(f"{s:.12g}") for s in sums]}


def make_env(episode, **more):
    arguments = dict(episode["arguments"])
    if isinstance(arguments["problem"], dict):
        arguments["problem"] = qpgym.QP(**arguments["problem"])
    if "changes" in episode:
        base = {"paper": qpgym.PAPER, "fast": qpgym.FAST}[arguments["protocol"]]
        arguments["protocol"] = base.replace(**episode["changes"])
    return gym.make(episode.get("id", "QPADMM-v0"), **arguments, **more)


def replay(env, seed, actions, problem=None):
    """An episode's observations, info, rewards and ends, each stacked over its steps."""
    observation, info = env.reset(seed=seed, options={"problem": problem})
    observations, infos, outcomes = [observation], [info], []
    for action in actions:
        observation, *outcome, info = env.step(action)
        observations.append(observation)
        infos.append(info)
        outcomes.append(outcome)
    names = ("reward", "terminated", "truncated")
    return (
        {f"observation/{key}": np.stack([o[key] for o in observations]) for key in observation}
        | {f"info/{key}": np.array([i[key] for i in infos]) for key in info}
        | dict(zip(names, map(np.array, zip(*outcomes, strict=True)), strict=True))
    )


class Reader:
    """An observer that copies what the manual says one may read."""

    def space(self, capacity, protocol):
        return gym.spaces.Dict({"x": gym.spaces.Box(-np.inf, np.inf, (capacity.variables,))})

    def reset(self, admm, capacity):
        pass

    def observe(self, admm):
        state, scaled = admm.state, admm.scaled
        seen = {name: getattr(state.iterate, name) for name in "xzy"}
        seen |= {name: getattr(state.residuals, name) for name in ("primal", "dual")}
        seen |= {name: getattr(scaled, name) for name in "qlu"}
        for name in "PA":
            for part in ("start", "index", "value"):
                seen[f"{name}.{part}"] = getattr(getattr(scaled, name), part)
        return {name: np.array(v, float) for name, v in (seen | {"log_rho": state.log_rho}).items()}


def parameters(function):
    """Each named parameter's position, if it has one, and its default, if that is a plain value."""
    found = {}
    for position, (name, p) in enumerate(inspect.signature(function).parameters.items()):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            continue
        found[name] = {"required": p.default is p.empty}
        if p.kind is not p.KEYWORD_ONLY:
            found[name]["position"] = position
        if isinstance(p.default, bool | int | float | str):
            found[name]["default"] = p.default
    return found


def members(cls):
    """The public attributes that qpgym, and not a base class from elsewhere, gives a class."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("qpgym")]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    if issubclass(cls, enum.Enum):
        names |= set(cls.__members__)
    return sorted(name for name in names if not name.startswith("_"))


def flags(command):
    """The flags that a command's help lists."""
    text = io.StringIO()
    with contextlib.redirect_stdout(text), contextlib.suppress(SystemExit):
        main([*command.split(), "--help"])
    lines = re.findall(r"^\W? +(-.*?)(?:  |$)", text.getvalue(), re.MULTILINE)
    return sorted(set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", " ".join(lines))))
