"""The networks as a policy for Stable-Baselines3's own DDPG and TD3."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BaseModel
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.td3.policies import TD3Policy
from torch import Tensor, nn

from qpgym.agents.neural.graphs import IS_EQUALITY, SLACK, Batch
from qpgym.agents.neural.networks import Networks, Nodes

Observations = Batch | Mapping[str, Tensor]
"""`GraphReplayBuffer` hands over batches. Everything else in SB3 has padded tensors."""


def _as_batch(observations: Observations) -> Batch:
    return observations if isinstance(observations, Batch) else Batch.of(observations)


class Encoder(BaseFeaturesExtractor):
    """Runs once per batch. The critic's loss trains it, and the actor reads the same pass."""

    def __init__(self, observation_space: spaces.Space, kind: str) -> None:
        super().__init__(observation_space, features_dim=1)
        self.network = Networks(kind).encoder

    def forward(self, batch: Batch, learn: bool = False) -> Nodes:
        if not learn and self in batch.memo:
            return batch.memo[self]
        with torch.set_grad_enabled(learn):
            nodes = self.network(batch)
        batch.memo[self] = Nodes(nodes.primal.detach(), nodes.dual.detach())
        return nodes


class Actor(BaseModel):
    features_extractor: Encoder

    def __init__(self, kind: str, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.network = Networks(kind).actor

    def forward(self, observations: Observations) -> Tensor:
        batch = _as_batch(observations)
        return batch.pad(self.network(batch, self.features_extractor(batch)))


class Critic(BaseModel):
    features_extractor: Encoder

    def __init__(self, kind: str, n_critics: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.networks = nn.ModuleList(Networks(kind).critic for _ in range(n_critics))

    def forward(self, observations: Observations, actions: Tensor) -> tuple[Tensor, ...]:
        batch = _as_batch(observations)
        nodes = self.features_extractor(batch, learn=torch.is_grad_enabled())
        return tuple(network(batch, nodes, batch.unpad(actions)) for network in self.networks)

    def q1_forward(self, observations: Observations, actions: Tensor) -> Tensor:
        """The value that the actor climbs. Its gradient is only needed for the actions."""
        batch = _as_batch(observations)
        with _frozen(self.networks[0]):
            return self.networks[0](batch, self.features_extractor(batch), batch.unpad(actions))


@contextlib.contextmanager
def _frozen(module: nn.Module) -> Iterator[None]:
    learning = [parameter for parameter in module.parameters() if parameter.requires_grad]
    for parameter in learning:
        parameter.requires_grad = False
    try:
        yield
    finally:
        for parameter in learning:
            parameter.requires_grad = True


class GraphPolicy(TD3Policy):
    """CA-ADMM, HGA or RLQP: `DDPG(GraphPolicy, env, policy_kwargs={"kind": "hga"})`.

    Args:
        kind: `ca-admm`, `hga` or `rlqp`.
        actor_lr_ratio: The actor's learning rate over the critic's, which is the algorithm's.
        row_noise: Deviation of the exploration noise that is drawn for each row.
        group_noise: Deviation of the noise that the equality rows share, as do the rows on a
            bound and the rest. Independent noise averages out over many rows; this does not.
            Both apply to `predict(deterministic=False)`, which is how SB3 collects experience.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Box,
        lr_schedule: Schedule,
        kind: str = "ca-admm",
        actor_lr_ratio: float = 0.1,
        row_noise: float = 0.0,
        group_noise: float = 0.0,
        n_critics: int = 2,
    ) -> None:
        self.kind, self.actor_lr_ratio, self.n_critics = kind, actor_lr_ratio, n_critics
        self.row_noise, self.group_noise = row_noise, group_noise
        super().__init__(
            observation_space,
            action_space,
            lr_schedule,
            features_extractor_class=Encoder,
            features_extractor_kwargs={"kind": kind},
            optimizer_kwargs={"fused": True},
            n_critics=n_critics,
            share_features_extractor=True,
        )
        # SB3 gives both optimizers one rate, and sets it anew before each round of updates.
        self.actor.optimizer.register_step_pre_hook(self._slow_the_actor)

    def make_actor(self, features_extractor: BaseFeaturesExtractor | None = None) -> Any:
        return Actor(self.kind, **self._model_arguments(features_extractor)).to(self.device)

    def make_critic(self, features_extractor: BaseFeaturesExtractor | None = None) -> Any:
        arguments = self._model_arguments(features_extractor)
        return Critic(self.kind, self.n_critics, **arguments).to(self.device)

    def networks(self, target: bool = False) -> Networks:
        """A view of the online networks, or of the target ones: their running average."""
        actor: Any = self.actor_target if target else self.actor
        critic: Any = self.critic_target if target else self.critic
        parts = actor.features_extractor.network, actor.network, critic.networks[0]
        return Networks(self.kind, parts)

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        batch = _as_batch(observation)
        actions = self.actor(batch)
        return actions if deterministic else (actions + batch.pad(self._noise(batch))).clamp(-1, 1)

    def _noise(self, batch: Batch) -> Tensor:
        on_bound, is_equality = batch.dual[:, SLACK] <= 0, batch.dual[:, IS_EQUALITY] > 0
        group = torch.where(is_equality, 2, on_bound.long())
        graph = torch.repeat_interleave(batch.rows)
        shared = torch.randn(len(batch.rows), 3, device=self.device)[graph, group]
        return self.group_noise * shared + self.row_noise * torch.randn_like(shared)

    def _slow_the_actor(self, optimizer: torch.optim.Optimizer, *_: Any) -> None:
        critic_rate = self.critic.optimizer.param_groups[0]["lr"]
        optimizer.param_groups[0]["lr"] = self.actor_lr_ratio * critic_rate

    def _model_arguments(self, features_extractor: BaseFeaturesExtractor | None) -> dict[str, Any]:
        return {
            "observation_space": self.observation_space,
            "action_space": self.action_space,
            "features_extractor": features_extractor or self.make_features_extractor(),
        }

    def _get_constructor_parameters(self) -> dict[str, Any]:
        names = "observation_space", "action_space", "kind", "actor_lr_ratio", "n_critics"
        settings = {name: getattr(self, name) for name in (*names, "row_noise", "group_noise")}
        return settings | {"lr_schedule": self._dummy_schedule}
