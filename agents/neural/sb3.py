"""The networks as a policy for Stable-Baselines3's own DDPG and TD3."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BaseModel, BasePolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.td3.policies import TD3Policy
from torch import Tensor, nn

from qpgym.agents.neural import fused
from qpgym.agents.neural.actions import from_env, to_env
from qpgym.agents.neural.design import TUNED, Design
from qpgym.agents.neural.features import Nodes
from qpgym.agents.neural.graphs import IS_EQUALITY, SLACK, Batch
from qpgym.agents.neural.networks import NO_HISTORY, Networks, new_parts
from qpgym.agents.neural.rows import AnySize, Rows, Widths, widths_for
from qpgym.agents.neural.widths import resize
from qpgym.errors import PolicyError

Observations = Batch | Mapping[str, Tensor]
"""`GraphReplayBuffer` hands over batches. Everything else in SB3 has padded tensors."""


class Extended(nn.Module):
    """An encoder, with the output of a user's extractor beside each row's features."""

    def __init__(self, encoder: nn.Module, extractor: BaseFeaturesExtractor) -> None:
        super().__init__()
        self.encoder, self.extractor = encoder, extractor

    def forward(self, batch: Batch) -> Nodes:
        if "padded" not in batch.memo:
            raise PolicyError(
                "a features extractor reads padded observations: train with SB3's own replay "
                "buffer, and solve with the model itself"
            )
        primal, dual = self.encoder(batch)
        own = Rows.of(batch.memo["padded"], self.extractor).features
        return Nodes(primal, torch.cat([dual, own], dim=1))


class Encoder(BaseFeaturesExtractor):
    """The actor and the critic read the same pass over a batch, and one of them trains it."""

    def __init__(
        self,
        observation_space: spaces.Space,
        kind: str,
        design: Design = TUNED,
        extractor: tuple[type[BaseFeaturesExtractor], dict[str, Any]] | None = None,
    ) -> None:
        super().__init__(observation_space, features_dim=1)
        self.network, self.context_loss = new_parts(kind, design)[0], design.context_loss
        self.extra = 0
        if extractor is not None:
            own = extractor[0](observation_space, **extractor[1])
            self.network, self.extra = Extended(self.network, own), own.features_dim

    def forward(self, batch: Batch, reader: str | None = None) -> Nodes:
        learns = reader == self.context_loss and torch.is_grad_enabled()
        nodes, has_gradient = batch.memo.get(self, (None, False))
        if nodes is None or (learns and not has_gradient):
            nodes, has_gradient = self.network(batch), torch.is_grad_enabled()
        # A backward pass uses the gradient's graph up.
        batch.memo[self] = nodes, has_gradient and not learns
        return nodes if learns else Nodes(nodes.primal.detach(), nodes.dual.detach())


class _Part(BaseModel):
    """What the actor and the critic have in common."""

    features_extractor: Encoder

    def __init__(
        self, kind: str, design: Design = TUNED, widths: Any = None, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.kind, self.design, self.widths = kind, design, widths
        self.protocol = getattr(self.action_space, "protocol", None)
        # An environment that takes changes takes the outputs as they are.
        self.conversion = TUNED if _takes_changes(self.action_space) else design

    def new_network(self, index: int) -> nn.Module:
        extra = getattr(self.features_extractor, "extra", 0)  # A saved one may be older.
        network = new_parts(self.kind, self.design, extra)[index]
        if self.widths is not None:
            resize(network, {"head": self.widths})
        return network

    @contextlib.contextmanager
    def reading(self, observations: Observations) -> Iterator[Batch]:
        """Only an update's batches, which come from the buffer, are worth compiling for."""
        with fused.training(isinstance(observations, Batch)):
            if isinstance(observations, Batch):
                yield observations
            else:
                yield Batch.of(observations, self.design.reads_row_features)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        names = "kind", "design", "widths", "features_extractor"
        return super()._get_constructor_parameters() | {name: getattr(self, name) for name in names}


class Actor(_Part, BasePolicy):
    features_extractor: Encoder

    def __init__(self, kind: str, design: Design = TUNED, **kwargs: Any) -> None:
        super().__init__(kind, design, squash_output=True, **kwargs)
        self.network = self.new_network(1)

    def forward(self, observations: Observations) -> Tensor:
        with self.reading(observations) as batch:
            return batch.pad(self.per_row(batch))

    def per_row(self, batch: Batch) -> Tensor:
        outputs = self.network(batch, self.features_extractor(batch, "actor"))
        return to_env(outputs, batch, self.conversion, self.protocol)

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self(observation)


class Critic(_Part):
    def __init__(self, kind: str, n_critics: int, design: Design = TUNED, **kwargs: Any) -> None:
        super().__init__(kind, design, **kwargs)
        self.networks = nn.ModuleList(self.new_network(2) for _ in range(n_critics))

    def forward(self, observations: Observations, actions: Tensor) -> tuple[Tensor, ...]:
        with self.reading(observations) as batch:
            nodes = self.features_extractor(batch, "critic")
            outputs = from_env(batch.unpad(actions), batch, self.conversion, self.protocol)
            return tuple(network(batch, nodes, outputs) for network in self.networks)

    def q1_forward(self, observations: Observations, actions: Tensor) -> Tensor:
        """The value that the actor climbs. Its gradient is only needed for the actions."""
        with self.reading(observations) as batch, _frozen(self.networks[0]):
            outputs = from_env(batch.unpad(actions), batch, self.conversion, self.protocol)
            return self.networks[0](batch, self.features_extractor(batch), outputs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"n_critics": len(self.networks)}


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


def _takes_changes(action_space: spaces.Space) -> bool:
    return getattr(action_space, "action", None) == "change"


class GraphPolicy(TD3Policy, AnySize):
    """CA-ADMM, HGA or RLQP: `DDPG(GraphPolicy, env, policy_kwargs={"kind": "hga"})`.

    Args:
        kind: `ca-admm`, `hga` or `rlqp`.
        actor_lr_ratio: The actor's learning rate over the critic's, which is the algorithm's.
        row_noise: Deviation of the exploration noise that is drawn for each row.
        group_noise: Deviation of the noise that the equality rows share, as do the rows on a
            bound and the rest. Independent noise averages out over many rows; this does not.
            Both apply to `predict(deterministic=False)`, which is how SB3 collects experience.
        design: The networks' switches.
        optimizer_class: As in SB3's own policies, as is `optimizer_kwargs`.
        net_arch: The hidden widths of the actor's and the critic's last MLP.
        features_extractor_class: As for `RowPPOPolicy`. Its features join each row's own.

    `protocol` is the environment's. SB3 saves it with the model, on the action space.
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
        design: Design = TUNED,
        optimizer_class: type[torch.optim.Optimizer] = torch.optim.Adam,
        optimizer_kwargs: dict[str, Any] | None = None,
        net_arch: Widths | None = None,
        features_extractor_class: type[BaseFeaturesExtractor] | None = None,
        features_extractor_kwargs: dict[str, Any] | None = None,
    ) -> None:
        keys = set(observation_space) if isinstance(observation_space, spaces.Dict) else set()
        if "p2d_index" not in keys:
            raise PolicyError("GraphPolicy needs the environment's default observation")
        if kind == "ca-admm" and "history_mask" not in keys:
            raise PolicyError(NO_HISTORY)
        if optimizer_class is torch.optim.Adam and optimizer_kwargs is None:
            optimizer_kwargs = {"fused": True}
        if _takes_changes(action_space):
            design = dataclasses.replace(design, action="change")
        self.own = {
            "net_arch": net_arch,
            "features_extractor_class": features_extractor_class,
            "features_extractor_kwargs": features_extractor_kwargs,
        }
        encoder, settings = Encoder, {"kind": kind, "design": design}
        if features_extractor_class is not None:
            given = features_extractor_kwargs or {}
            if issubclass(features_extractor_class, Encoder):
                encoder, settings = features_extractor_class, settings | given
            else:
                settings["extractor"] = features_extractor_class, given
        self.design, self.protocol = design, getattr(action_space, "protocol", None)
        self.kind, self.actor_lr_ratio, self.n_critics = kind, actor_lr_ratio, n_critics
        self.row_noise, self.group_noise = row_noise, group_noise
        super().__init__(
            observation_space,
            action_space,
            lr_schedule,
            features_extractor_class=encoder,
            features_extractor_kwargs=settings,
            optimizer_class=optimizer_class,
            optimizer_kwargs=optimizer_kwargs,
            n_critics=n_critics,
            share_features_extractor=True,
        )
        # SB3 gives both optimizers one rate, and sets it anew before each round of updates.
        self.actor.optimizer.register_step_pre_hook(self._slow_the_actor)

    def make_actor(self, features_extractor: BaseFeaturesExtractor | None = None) -> Any:
        arguments = self._model_arguments(features_extractor, "pi")
        return Actor(self.kind, self.design, **arguments).to(self.device)

    def make_critic(self, features_extractor: BaseFeaturesExtractor | None = None) -> Any:
        arguments = self._model_arguments(features_extractor, "qf")
        return Critic(self.kind, self.n_critics, self.design, **arguments).to(self.device)

    def networks(self, target: bool = False) -> Networks:
        """A view of the online networks, or of the target ones: their running average."""
        actor: Any = self.actor_target if target else self.actor
        critic: Any = self.critic_target if target else self.critic
        parts = actor.features_extractor.network, actor.network, critic.networks[0]
        return Networks(self.kind, parts, self.design)

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        actor: Any = self.actor
        with actor.reading(observation) as batch:
            actions = actor.per_row(batch)
        return batch.pad(actions if deterministic else (actions + self._noise(batch)).clamp(-1, 1))

    def _noise(self, batch: Batch) -> Tensor:
        on_bound, is_equality = batch.dual[:, SLACK] <= 0, batch.dual[:, IS_EQUALITY] > 0
        group = torch.where(is_equality, 2, on_bound.long())
        graph = torch.repeat_interleave(batch.rows)
        shared = torch.randn(len(batch.rows), 3, device=self.device)[graph, group]
        return self.group_noise * shared + self.row_noise * torch.randn_like(shared)

    def _slow_the_actor(self, optimizer: torch.optim.Optimizer, *_: Any) -> None:
        critic_rate = self.critic.optimizer.param_groups[0]["lr"]
        optimizer.param_groups[0]["lr"] = self.actor_lr_ratio * critic_rate

    def _model_arguments(self, features_extractor: Any, network: str) -> dict[str, Any]:
        net_arch: Any = self.own["net_arch"]
        return {
            "widths": None if net_arch is None else widths_for(net_arch, network),
            "observation_space": self.observation_space,
            "action_space": self.action_space,
            "features_extractor": features_extractor or self.make_features_extractor(),
        }

    def _get_constructor_parameters(self) -> dict[str, Any]:
        names = [
            "observation_space",
            "action_space",
            "kind",
            "design",
            "actor_lr_ratio",
            "n_critics",
        ]
        names += ["row_noise", "group_noise", "optimizer_class", "optimizer_kwargs"]
        settings = {name: getattr(self, name) for name in names}
        return settings | self.own | {"lr_schedule": self._dummy_schedule}
