"""Draws curve.png from the runs beside it, each of `python examples/ppo.py --seed SEED`."""

import csv
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qpgym
from qpgym.problems import generate
from qpgym.suites import VALIDATION_SEED

HERE = Path(__file__).parent
SIZE, HORIZON = 60, 40
"""Of the example's training episodes."""

figure = Figure(figsize=(6.4, 3.4), layout="constrained")
axes = figure.subplots()
for path in sorted(HERE.glob("seed-*/progress.csv")):
    rows = list(csv.DictReader(path.read_text("utf-8").splitlines()))
    steps = [float(row["time/total_timesteps"]) / 1000 for row in rows]
    lengths = [float(row["rollout/ep_len_mean"]) for row in rows]
    axes.plot(steps, lengths, linewidth=1.2, label=f"PPO, {path.parent.name.replace('-', ' ')}")
problems = [generate("mixed", VALIDATION_SEED + k, SIZE) for k in range(1000)]
for name, style in (("active-set", "--"), ("compact", ":")):
    score = qpgym.evaluate(
        name, problems, baselines=(), protocol=qpgym.FAST.replace(max_iter=HORIZON)
    )
    axes.axhline(np.mean(score.iterations), color="0.3", linestyle=style, label=name)
axes.set(
    title=f"PPO from scratch on QPADMMFast-v0 (size={SIZE})",
    xlabel="thousands of training steps",
    ylabel=f"mean iterations, cut at {HORIZON}",
    ylim=(0, HORIZON),
)
axes.legend()
figure.savefig(HERE / "curve.png", dpi=130)
