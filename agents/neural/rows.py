"""One network shared by all rows, as policies for Stable-Baselines3's PPO, A2C and SAC."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BaseModel, BasePolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor, create_mlp
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.sac.policies import SACPolicy
from torch import Tensor, nn
from torch.distributions import Normal

from qpgym.agents.neural.graphs import NORMALIZED
from qpgym.errors import PolicyError

Observations = Mapping[str, Tensor]
Widths = Sequence[int] | Mapping[str, Sequence[int]]
"""SB3's `net_arch`: one list for both networks, or `pi` with `vf` or `qf`."""
WIDTHS = (32, 32)
LOG_STD = -2.0
"""Of a new policy's noise. SB3's usual 0 would move each row's ρ by six decades a step."""
LOG_STD_RANGE = (-20.0, 2.0)


class RowFeatures(BaseFeaturesExtractor):
    """The default extractor. Like any other, it gives a tensor of (batch, rows, features)."""

    def __init__(self, observation_space: spaces.Dict) -> None:
        if "row_features" not in observation_space.spaces:
            raise PolicyError("this observation has no row_features: give features_extractor_class")
        *_, width = observation_space["row_features"].shape or ()
        super().__init__(observation_space, width)

    def forward(self, observations: Observations) -> Tensor:
        return observations["row_features"]


class Rows(NamedTuple):
    """A batch's real rows in one list, so that padding costs nothing and counts for nothing."""

    features: Tensor
    slots: Tensor
    """Where each is in a padded batch, once that is flattened."""
    problem: Tensor
    shape: torch.Size

    @classmethod
    def of(cls, observations: Observations, extractor: Any) -> "Rows":
        mask, features = observations["dual_mask"], extractor(observations)
        if features.shape != (expected := (*mask.shape, extractor.features_dim)):
            raise PolicyError(
                f"a features extractor must give (batch, rows, features_dim), here {expected}, "
                f"got {tuple(features.shape)}"
            )
        slots = mask.flatten().nonzero()[:, 0]
        if (mask.flatten()[slots] != 1).any():
            raise PolicyError(NORMALIZED)
        real = features.flatten(0, 1).index_select(0, slots).float()
        return cls(real, slots, slots // mask.shape[1], mask.shape)

    def pad(self, values: Tensor) -> Tensor:
        padded = values.new_zeros(self.shape.numel())
        return padded.index_copy(0, self.slots, values).view(self.shape)

    def unpad(self, padded: Tensor) -> Tensor:
        return padded.flatten()[self.slots]

    def total(self, values: Tensor) -> Tensor:
        """The sum over each problem's rows."""
        sums = values.new_zeros(self.shape[0], *values.shape[1:])
        return sums.index_add(0, self.problem, values)


class Value(nn.Module):
    """An MLP on each row, the mean over the rows and their number, then another MLP."""

    def __init__(self, inputs: int, widths: Sequence[int], activation: type[nn.Module]) -> None:
        super().__init__()
        width = widths[-1] if widths else inputs
        self.each = nn.Sequential(*create_mlp(inputs, -1, list(widths), activation))
        self.head = nn.Sequential(*create_mlp(width + 1, 1, [2 * width], activation))

    def forward(self, rows: Rows, features: Tensor) -> Tensor:
        count = rows.total(features.new_ones(len(features), 1)).clamp(min=1)
        return self.head(torch.cat([rows.total(self.each(features)) / count, count.log() / 4], 1))


class AnySize(BasePolicy):
    @torch.no_grad()
    def act_on_any_size(self, observation: Mapping[str, np.ndarray]) -> np.ndarray:
        """`predict` without its check of shapes. `qpgym.solve` calls it."""
        self.set_training_mode(False)
        batch = {key: torch.tensor(v[None], device=self.device) for key, v in observation.items()}
        return self._predict(batch, deterministic=True)[0].cpu().numpy()


class RowPPOPolicy(AnySize):
    """A Gaussian on each row, from one network: `PPO(RowPPOPolicy, env)`, or `A2C`.

    It takes SB3's usual `policy_kwargs`. A `features_extractor_class` maps a batch of
    observations to (batch, rows, features_dim), and `net_arch` is the MLP that follows it.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Box,
        lr_schedule: Schedule,
        use_sde: bool = False,
        net_arch: Widths = WIDTHS,
        activation_fn: type[nn.Module] = nn.ReLU,
        log_std_init: float = LOG_STD,
        features_extractor_class: type[BaseFeaturesExtractor] = RowFeatures,
        **kwargs: Any,
    ) -> None:
        _require_rows(observation_space, use_sde)
        super().__init__(observation_space, action_space, features_extractor_class, **kwargs)
        self.net_arch, self.activation_fn = net_arch, activation_fn
        self.features_extractor = self.make_features_extractor()
        inputs = self.features_extractor.features_dim
        self.actor = _head(inputs, 1, widths_for(net_arch, "pi"), activation_fn)
        self.critic = Value(inputs, widths_for(net_arch, "vf"), activation_fn)
        self.log_std = nn.Parameter(torch.tensor(float(log_std_init)))
        settings = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)

    def forward(self, obs: Observations, deterministic: bool = False) -> tuple[Tensor, ...]:
        """Actions, values and log-likelihoods."""
        rows = Rows.of(obs, self.features_extractor)
        normal = self._normal(rows)
        actions = normal.mean if deterministic else normal.sample()
        values = self.critic(rows, rows.features)
        return rows.pad(actions), values, rows.total(normal.log_prob(actions))

    def evaluate_actions(self, obs: Observations, actions: Tensor) -> tuple[Tensor, ...]:
        """Values, log-likelihoods and entropies."""
        rows = Rows.of(obs, self.features_extractor)
        normal = self._normal(rows)
        likelihood = rows.total(normal.log_prob(rows.unpad(actions)))
        return self.critic(rows, rows.features), likelihood, rows.total(normal.entropy())

    def predict_values(self, obs: Observations) -> Tensor:
        rows = Rows.of(obs, self.features_extractor)
        return self.critic(rows, rows.features)

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        rows = Rows.of(observation, self.features_extractor)
        normal = self._normal(rows)
        return rows.pad(normal.mean if deterministic else normal.sample())

    def _normal(self, rows: Rows) -> Normal:
        return Normal(self.actor(rows.features)[:, 0], self.log_std.exp(), validate_args=False)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        names = ["net_arch", "activation_fn", "optimizer_class", "optimizer_kwargs"]
        names += ["features_extractor_class", "features_extractor_kwargs"]
        own = {name: getattr(self, name) for name in names} | {"lr_schedule": self._dummy_schedule}
        return super()._get_constructor_parameters() | own


class SquashedActor(BasePolicy):
    """SAC's actor: tanh of a Gaussian on each row."""

    def __init__(self, network: nn.Module, log_std_init: float, **kwargs: Any) -> None:
        super().__init__(squash_output=True, **kwargs)
        self.network, self.log_std_init = network, log_std_init

    def forward(self, obs: Observations, deterministic: bool = False) -> Tensor:
        rows, normal = self._normal(obs)
        return rows.pad((normal.mean if deterministic else normal.rsample()).tanh())

    def action_log_prob(self, obs: Observations) -> tuple[Tensor, Tensor]:
        rows, normal = self._normal(obs)
        drawn = normal.rsample()
        squash = torch.distributions.TanhTransform()
        likelihood = normal.log_prob(drawn) - squash.log_abs_det_jacobian(drawn, squash(drawn))
        return rows.pad(squash(drawn)), rows.total(likelihood)

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self(observation, deterministic)

    def _normal(self, obs: Observations) -> tuple[Rows, Normal]:
        rows = Rows.of(obs, self.features_extractor)
        mean, log_std = self.network(rows.features).unbind(1)
        std = (log_std + self.log_std_init).clamp(*LOG_STD_RANGE).exp()
        return rows, Normal(mean, std, validate_args=False)


class Critics(BaseModel):
    """SAC's critics, which read each row's action beside its features."""

    def __init__(self, networks: Sequence[Value], shares_features: bool, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.networks, self.shares_features = nn.ModuleList(networks), shares_features

    def forward(self, obs: Observations, actions: Tensor) -> tuple[Tensor, ...]:
        # As in SB3, an extractor that is shared learns from the actor's loss alone.
        with torch.set_grad_enabled(torch.is_grad_enabled() and not self.shares_features):
            rows = Rows.of(obs, self.features_extractor)
        features = torch.cat([rows.features, rows.unpad(actions)[:, None]], 1)
        return tuple(network(rows, features) for network in self.networks)


class RowSACPolicy(SACPolicy, AnySize):
    """`RowPPOPolicy`'s network and `policy_kwargs`, for `SAC(RowSACPolicy, env)`."""

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Box,
        lr_schedule: Schedule,
        use_sde: bool = False,
        **kwargs: Any,
    ) -> None:
        _require_rows(observation_space, use_sde)
        defaults: dict[str, Any] = {
            "net_arch": list(WIDTHS),
            "log_std_init": LOG_STD,
            "features_extractor_class": RowFeatures,
        }
        super().__init__(observation_space, action_space, lr_schedule, **defaults | kwargs)

    def make_actor(self, features_extractor: BaseFeaturesExtractor | None = None) -> Any:
        extractor = features_extractor or self.make_features_extractor()
        network = _head(
            extractor.features_dim, 2, widths_for(self.net_arch, "pi"), self.activation_fn
        )
        log_std: Any = self.actor_kwargs["log_std_init"]
        return SquashedActor(network, log_std, **self._arguments(extractor)).to(self.device)

    def make_critic(self, features_extractor: BaseFeaturesExtractor | None = None) -> Any:
        extractor = features_extractor or self.make_features_extractor()
        count: Any = self.critic_kwargs["n_critics"]
        networks = [
            Value(extractor.features_dim + 1, widths_for(self.net_arch, "qf"), self.activation_fn)
            for _ in range(count)
        ]
        critics = Critics(networks, self.share_features_extractor, **self._arguments(extractor))
        return critics.to(self.device)

    def _arguments(self, extractor: BaseFeaturesExtractor) -> dict[str, Any]:
        return {
            "observation_space": self.observation_space,
            "action_space": self.action_space,
            "features_extractor": extractor,
        }


def _head(
    inputs: int, outputs: int, widths: Sequence[int], activation: type[nn.Module]
) -> nn.Module:
    """Its outputs start near zero, which under `action="change"` keeps ρ."""
    *hidden, last = create_mlp(inputs, outputs, list(widths), activation)
    for weight in last.parameters():
        weight.data *= 0.01
    return nn.Sequential(*hidden, last)


def widths_for(net_arch: Widths, network: str) -> Sequence[int]:
    return net_arch.get(network, ()) if isinstance(net_arch, Mapping) else net_arch


def _require_rows(observation_space: spaces.Space, use_sde: bool) -> None:
    if not (isinstance(observation_space, spaces.Dict) and "dual_mask" in observation_space.spaces):
        raise PolicyError("a row policy needs a Dict observation with dual_mask, 1 on real rows")
    if use_sde:
        raise PolicyError("the row policies do not take use_sde")
