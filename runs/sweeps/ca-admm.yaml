# A random search over CA-ADMM's learning rates, discount and exploration.
# Without an account: qpgym sweep runs/sweeps/ca-admm.yaml
# With one: wandb sweep runs/sweeps/ca-admm.yaml, then wandb agent. That runs the `python` on the
# PATH, so start it from the repository's root after `. .venv/bin/activate`.
name: ca-admm
project: qpgym
program: agents/train_ddpg.py
command: ["${env}", "${interpreter}", "${program}", "--wandb=online", "${args}"]
method: random
run_cap: 20
metric:
  name: best_validation_iterations
  goal: minimize
parameters:
  agent:
    value: ca-admm
  problem:
    value: random_qp
  actor_lr:
    distribution: log_uniform_values
    min: 0.0001
    max: 0.002
  critic_lr:
    distribution: log_uniform_values
    min: 0.0005
    max: 0.005
  gamma:
    values: [0.5, 0.7, 0.9, 0.95]
  row_noise:
    min: 0.05
    max: 0.3
  history:
    min: 1
    max: 4
  seed:
    values: [0, 1, 2]
