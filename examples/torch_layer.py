"""Learn a model through a QP: predict costs from features, given only the decisions made."""

import torch

from qpgym.adapters.torch import solve_qp

FEATURES, ASSETS = 4, 6
torch.manual_seed(0)

# A decision is a point of the simplex: the weights add up to 1, and each lies in [0, 1].
P, A = torch.eye(ASSETS), torch.cat([torch.ones(1, ASSETS), torch.eye(ASSETS)])
l, u = torch.eye(ASSETS + 1)[0], torch.ones(ASSETS + 1)

features = torch.randn(256, FEATURES)
decisions = solve_qp(P, features @ torch.randn(FEATURES, ASSETS) / 3, A, l, u)

model = torch.nn.Linear(FEATURES, ASSETS)
optimizer = torch.optim.Adam(model.parameters(), lr=0.05)
losses = []
for step in range(80):
    loss = (solve_qp(P, model(features), A, l, u) - decisions).square().mean()
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()
    losses.append(loss.item())
    if step % 20 == 19:
        print(f"step {step + 1}: loss {loss.item():.2e}")
