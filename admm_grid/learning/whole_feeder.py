"""Gymnasium's environments, in which one learner sets all the inverters."""

from typing import Any, ClassVar

import numpy as np
from gymnasium import Env
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from admm_grid.arrays import Array
from admm_grid.learning.episodes import Episodes
from admm_grid.learning.signals import Observe, Outcome, Reward, Sensors, answer_of, observation_of

LARGEST = float(np.finfo(np.float32).max)


def spaces_of(observe: Observe, sensors: Sensors, actions: int) -> tuple[Box, Box]:
    """For observations and for actions."""
    return Box(-LARGEST, LARGEST, observation_of(observe, sensors).shape[1:]), Box(-1.0, 1.0, (actions,))


def info_of(outcome: Outcome) -> dict[str, Any]:
    """Of a single copy."""
    return {name: values.item() for name, values in vars(outcome).items()}


class FeederEnv(Env[Any, Any]):
    def __init__(self, episodes: Episodes, observe: Observe, reward: Reward) -> None:
        self._episodes, self._observe, self._reward = episodes, observe, reward
        self.observation_space, self.action_space = spaces_of(observe, episodes.preview(), episodes.actions.size)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        sensors, outcome = self._episodes.reset(self.np_random, options)
        return observation_of(self._observe, sensors)[0], info_of(outcome)

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        episodes, actions = self._episodes, self._episodes.actions
        sensors, outcome = episodes.advance(actions.set_points(actions.checked(action, (actions.size,))))
        reward = answer_of("reward", self._reward, 1, outcome, sensors).item()
        return observation_of(self._observe, sensors)[0], reward, False, episodes.is_over, info_of(outcome)


class FeederVectorEnv(VectorEnv[Any, Any, Any]):
    """The step after an episode's last starts the next, as is Gymnasium's default."""

    metadata: ClassVar[dict[str, Any]] = {"autoreset_mode": AutoresetMode.NEXT_STEP}  # type: ignore[misc]

    def __init__(self, episodes: Episodes, observe: Observe, reward: Reward) -> None:
        self._episodes, self._observe, self._reward, self.num_envs = episodes, observe, reward, episodes.copies
        single = spaces_of(observe, episodes.preview(), episodes.actions.size)
        self.single_observation_space, self.single_action_space = single
        self.observation_space, self.action_space = (batch_space(space, self.num_envs) for space in single)
        self._has_ended = False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        sensors, outcome = self._episodes.reset(self.np_random, options)
        self._has_ended = False
        return observation_of(self._observe, sensors), self._info(outcome)

    def step(self, actions: ArrayLike) -> tuple[Any, Array, Any, Any, dict[str, Any]]:
        episodes, never = self._episodes, np.zeros(self.num_envs, dtype=bool)
        if self._has_ended:
            observation, info = self.reset()
            return observation, np.zeros(self.num_envs), never, never.copy(), info
        checked = episodes.actions.checked(actions, (self.num_envs, episodes.actions.size))
        sensors, outcome = episodes.advance(episodes.actions.set_points(checked))
        reward, self._has_ended = answer_of("reward", self._reward, 1, outcome, sensors), episodes.is_over
        return observation_of(self._observe, sensors), reward, never, never | self._has_ended, self._info(outcome)

    def _info(self, outcome: Outcome) -> dict[str, Any]:
        """Gymnasium's wrappers look for a mask beside each entry."""
        return vars(outcome) | {f"_{name}": np.ones(self.num_envs, dtype=bool) for name in vars(outcome)}
