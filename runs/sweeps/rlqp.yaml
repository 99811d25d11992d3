# A grid over RLQP's reward, actor learning rate and shared exploration noise.
# Without an account: qpgym sweep runs/sweeps/rlqp.yaml
# With one: wandb sweep runs/sweeps/rlqp.yaml, then wandb agent. That runs the `python` on the
# PATH, so start it from the repository's root after `. .venv/bin/activate`.
name: rlqp
project: qpgym
program: agents/train_ddpg.py
command: ["${env}", "${interpreter}", "${program}", "--wandb=online", "${args}"]
method: grid
metric:
  name: best_validation_iterations
  goal: minimize
parameters:
  agent:
    value: rlqp
  problem:
    value: random_qp
  reward:
    values: [steps, iterations]
  actor_lr:
    values: [0.0001, 0.0005]
  group_noise:
    values: [0.0, 0.1]
  seed:
    values: [0, 1, 2]
