"""What `qpgym train --preset NAME` changes of the DDPG agents' default settings."""

from typing import Any

Settings = dict[str, Any]

DEPARTURES: dict[str, Settings] = {
    "schedule": {
        "batch_size": 128,
        "actor_lr": 1e-4,
        "critic_lr": 1e-3,
        "lr_half_life": 0,
        "settling_steps": 0,
        # 5,000 updates: one for every 16 steps, after the 400 of the warm-up.
        "updates": 1,
        "steps": 80_400,
        "round_steps": 3_200,
        # The paper gives neither. Its agents start badly, so they need to see further ahead.
        "gamma": 0.9,
        "episode_steps": 40,
    },
    "features": {"features": "raw"},
    "signs": {"signs": True},
    "networks": {
        "extra_features": False,
        "actor_skip": False,
        "critic_skip": False,
        "mean_readout": False,
        "recovering_tanh": False,
    },
    "reward": {"reward": "steps"},
    "noise": {"row_noise": 0.2, "group_noise": 0.0, "initial_group_noise": 0.0},
}
"""The paper's settings, grouped by the departure that the defaults make from them."""

PRESETS: dict[str, Settings] = {
    "published": {key: value for group in DEPARTURES.values() for key, value in group.items()},
    "fast": {
        "env": "QPADMM-v1",
        "protocol": "fast",
        "problem": ("mixed",),
        "size": (200,),
        "features": "depth",
        "action": "change",
        "context_loss": "actor",
        "teacher": "compact",
        "imitation_updates": 2_500,
        "episode_steps": 40,
        "gamma": 0.9,
        "batch_size": 16,
        "updates": 4,
        "steps": 2_400,
        "round_steps": 800,
        "settling_steps": 1_600,
        "lr_half_life": 0,
        "actor_lr": 1e-5,
        "critic_lr": 1e-3,
        # An action spans 24 decades here, four times as many as under `paper`.
        "row_noise": 0.01,
        "group_noise": 0.025,
        "initial_group_noise": 0.025,
    },
}
