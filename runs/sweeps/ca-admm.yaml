# A random search over CA-ADMM's learning rates, discount and exploration.
# With an account: wandb sweep runs/sweeps/ca-admm.yaml. Without: qpgym sweep runs/sweeps/ca-admm.yaml
name: ca-admm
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
    values: [0.8, 0.9, 0.95]
  row_noise:
    min: 0.05
    max: 0.3
  history:
    min: 1
    max: 4
