# A grid over RLQP's reward, actor learning rate and shared exploration noise.
# With an account: wandb sweep runs/sweeps/rlqp.yaml. Without: qpgym sweep runs/sweeps/rlqp.yaml
name: rlqp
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
