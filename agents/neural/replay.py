"""A replay buffer that holds each graph once per episode and each step once, without padding."""

import collections
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.buffers import BaseBuffer, ReplayBuffer
from stable_baselines3.common.type_aliases import ReplayBufferSamples

from qpgym.agents.neural.graphs import LOG_RHO, NORMALIZED, Batch, Frame, Graph, Snapshot, nothing
from qpgym.errors import PolicyError


class Episode(NamedTuple):
    """T steps. `primal` and `dual` have T + 1 entries; `solved` is whether it terminated."""

    p2p_index: np.ndarray
    p2p_features: np.ndarray
    p2d_index: np.ndarray
    p2d_features: np.ndarray
    primal: np.ndarray
    dual: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    solved: np.ndarray

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self)

    def snapshot(self, step: int, history: int) -> Snapshot:
        past = _Past(self, range(max(0, step - history), step))
        return Snapshot(Graph(*self[:4]), Frame(self.primal[step], self.dual[step]), past)


class _Past(Sequence[Frame]):
    """Built on demand, since only CA-ADMM reads it."""

    def __init__(self, episode: Episode, steps: range) -> None:
        self._episode, self._steps = episode, steps

    def __len__(self) -> int:
        return len(self._steps)

    def __getitem__(self, index: Any) -> Any:
        episode, step = self._episode, self._steps[index]
        # The ρ applied at one step is the ρ in force at the next.
        dual = episode.dual[step].copy()
        dual[:, LOG_RHO] = episode.dual[step + 1, :, LOG_RHO]
        return Frame(episode.primal[step], dual)


class _OpenEpisode(NamedTuple):
    graph: Graph
    frames: list[Frame]
    actions: list[np.ndarray]
    rewards: list[float]


class GraphReplayBuffer(ReplayBuffer):
    """Pass it as `replay_buffer_class`. Steps can be sampled once their episode has ended.

    The oldest episodes go when there are more than `buffer_size` steps or `max_bytes` bytes.
    `row_features` keeps those of the observation too, for a `Design` with `depth` features.
    """

    observation_space: spaces.Dict

    def __init__(
        self,
        buffer_size: int,
        observation_space: spaces.Dict,
        action_space: spaces.Box,
        device: torch.device | str = "auto",
        n_envs: int = 1,
        optimize_memory_usage: bool = False,
        max_bytes: int = 256 << 20,
        handle_timeout_termination: bool = True,
        row_features: bool = False,
    ) -> None:
        # ReplayBuffer's own constructor would allocate the padded arrays.
        BaseBuffer.__init__(self, buffer_size, observation_space, action_space, device, n_envs)
        self.max_bytes, self.row_features = max_bytes, row_features
        self.optimize_memory_usage = optimize_memory_usage
        self.handle_timeout_termination = handle_timeout_termination
        mask = observation_space.spaces.get("history_mask")
        self._history = mask.shape[0] if isinstance(mask, spaces.Box) else 0
        self.reset()

    def reset(self) -> None:
        self.nbytes = 0
        self._episodes: collections.deque[Episode] = collections.deque()
        self._steps: list[tuple[Episode, int]] = []
        self._open: dict[int, _OpenEpisode] = {}

    def size(self) -> int:
        return len(self._steps)

    def add(  # type: ignore[override]
        self,
        obs: Mapping[str, np.ndarray],
        next_obs: Mapping[str, np.ndarray],
        action: np.ndarray,
        reward: np.ndarray,
        done: np.ndarray,
        infos: list[dict[str, Any]],
    ) -> None:
        for env in range(self.n_envs):
            before, after = ({key: value[env] for key, value in o.items()} for o in (obs, next_obs))
            if "solves" in infos[env]:
                raise PolicyError(
                    "a stream's graph changes within an episode: use SB3's own buffer"
                )
            frame = Frame.of(before, self.row_features)
            if env in self._open and not all(
                map(np.array_equal, frame, self._open[env].frames[-1])
            ):
                self._close(env, solved=False)  # The environment was reset in mid-episode.
            if env not in self._open:
                self._open[env] = _OpenEpisode(Graph.of(before), [frame], [], [])
            episode = self._open[env]
            episode.frames.append(Frame.of(after, self.row_features))
            episode.actions.append(action[env, : len(episode.frames[0].dual)].copy())
            episode.rewards.append(reward[env])
            if done[env]:
                truncated = infos[env].get("TimeLimit.truncated", False)
                self._close(env, solved=not (truncated and self.handle_timeout_termination))

    def end_episodes(self) -> None:
        """Treat the episodes under way as truncated, before the environments are reset."""
        for env in sorted(self._open):
            self._close(env, solved=False)

    def sample(self, batch_size: int, env: Any = None) -> ReplayBufferSamples:
        if env is not None and env.norm_obs:
            raise PolicyError(NORMALIZED)
        if not self._steps:
            self.end_episodes()
        # SB3 seeds NumPy's global generator, so its own buffers draw from that too.
        return self._get_samples(np.random.randint(len(self._steps), size=batch_size), env)

    def _get_samples(self, batch_inds: np.ndarray, env: Any = None) -> ReplayBufferSamples:
        actions = np.zeros((len(batch_inds), self.action_dim), np.float32)
        rewards, dones = np.zeros((2, len(batch_inds), 1), np.float32)
        before, after = [], []
        for k, (episode, step) in enumerate(self._steps[index] for index in batch_inds):
            done = episode.solved and step + 1 == len(episode.rewards)
            before.append(episode.snapshot(step, self._history))
            end = nothing(episode.dual.shape[-1])
            after.append(end if done else episode.snapshot(step + 1, self._history))
            actions[k, : episode.actions.shape[1]] = episode.actions[step]
            rewards[k], dones[k] = episode.rewards[step], done
        if env is not None:
            rewards = env.normalize_reward(rewards).astype(np.float32)
        batches: list[Any] = [Batch(each, self.action_dim, self.device) for each in (before, after)]
        return ReplayBufferSamples(
            batches[0], self.to_torch(actions), batches[1], *map(self.to_torch, (dones, rewards))
        )

    def state_dict(self) -> dict[str, np.ndarray]:
        """The ended episodes: for each field, all the values in a row and then the shapes."""
        state = {}
        for name, arrays in zip(Episode._fields, zip(*self._episodes, strict=True), strict=False):
            state[name] = np.concatenate([array.ravel() for array in arrays])
            state[f"{name}_shapes"] = np.array([array.shape for array in arrays], np.int64)
        return state

    def load_state_dict(self, state: Mapping[str, np.ndarray]) -> None:
        self.reset()
        fields = []
        for name in Episode._fields if state else ():
            shapes = state[f"{name}_shapes"]
            pieces = np.split(state[name], shapes.prod(axis=1).cumsum()[:-1])
            fields.append(
                [p.reshape(shape).copy() for p, shape in zip(pieces, shapes, strict=True)]
            )
        for arrays in zip(*fields, strict=True):
            self._keep(Episode(*arrays))

    def _close(self, env: int, solved: bool) -> None:
        graph, frames, actions, rewards = self._open.pop(env)
        primal, dual = map(np.stack, zip(*frames, strict=True))
        outcome = np.stack(actions), np.array(rewards, np.float32), np.array([solved])
        self._keep(Episode(*graph, primal, dual, *outcome))

    def _keep(self, episode: Episode) -> None:
        self._episodes.append(episode)
        self._steps += zip(itertools.repeat(episode), range(len(episode.rewards)))
        self.nbytes += episode.nbytes
        while len(self._episodes) > 1 and (
            len(self._steps) > self.buffer_size or self.nbytes > self.max_bytes
        ):
            oldest = self._episodes.popleft()
            del self._steps[: len(oldest.rewards)]
            self.nbytes -= oldest.nbytes
