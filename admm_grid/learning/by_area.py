"""PettingZoo's environment, with one learner in each area."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from admm_grid.arrays import take
from admm_grid.errors import InputError
from admm_grid.learning.actions import Actions
from admm_grid.learning.episodes import Episodes
from admm_grid.learning.signals import Observe, Outcome, Reward, Sensors, answer_of, observation_of
from admm_grid.learning.whole_feeder import info_of, spaces_of
from admm_grid.runs.simulation.meters import rows_by_area

_BY_INVERTER = (
    "inverter_v_pu",
    "available_mw",
    "p_mw",
    "q_mvar",
    "load_mw",
    "stored_share",
    "rating_mva",
    "is_battery",
)


class AreaEnv(ParallelEnv):  # type: ignore[misc]
    """Agents have their areas' names, as text. An area with nothing to set has none."""

    metadata: ClassVar = {"name": "admm_grid", "render_modes": []}
    render_mode = None

    def __init__(self, episodes: Episodes, observe: Observe, reward: Reward) -> None:
        self._episodes, self._observe, self._reward, study = episodes, observe, reward, episodes.study
        area_tree, self._rng = study.partitioned(), np.random.default_rng()
        areas = zip(map(str, area_tree.names), *rows_by_area(study, area_tree), strict=True)
        self._rows = {
            name: (np.searchsorted(episodes.limited_buses, buses), units) for name, buses, units in areas if len(units)
        }
        self._actions = {
            name: Actions(take(study.per_unit.inverters, units), episodes.may_curtail)
            for name, (_, units) in self._rows.items()
        }
        self.possible_agents, self.agents = list(self._rows), list[str]()
        whole = episodes.preview()
        self._spaces = {
            name: spaces_of(observe, self._of(name, whole), own.size) for name, own in self._actions.items()
        }
        self.state_space = spaces_of(observe, whole, 0)[0]

    def observation_space(self, agent: str) -> Box:
        return self._spaces[agent][0]

    def action_space(self, agent: str) -> Box:
        return self._spaces[agent][1]

    def state(self) -> Any:
        """The observation of the whole feeder, for a central critic."""
        return observation_of(self._observe, self._whole)[0]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[dict[str, Any], ...]:
        self._rng = self._rng if seed is None else np.random.default_rng(seed)
        self._whole, outcome = self._episodes.reset(self._rng, options)
        self.agents = self.possible_agents[:]
        return self._observations(), self._infos(outcome)

    def step(self, actions: Mapping[str, ArrayLike]) -> tuple[dict[str, Any], ...]:
        if self.agents and set(actions) != set(self.agents):
            raise InputError(f"The actions are for {list(actions)}, but the agents are {self.agents}.")
        set_points = np.empty((3, len(self._episodes.study.per_unit.inverters.bus), 1))
        for name in self.agents:
            own = self._actions[name]
            set_points[:, self._rows[name][1]] = own.set_points(own.checked(actions[name], (own.size,)))
        self._whole, outcome = self._episodes.advance(set_points)
        names, is_over = self.possible_agents, self._episodes.is_over
        rewards = {
            name: answer_of("reward", self._reward, 1, outcome, self._of(name, self._whole)).item() for name in names
        }
        self.agents = [] if is_over else self.agents
        return (
            self._observations(),
            rewards,
            dict.fromkeys(names, False),
            dict.fromkeys(names, is_over),
            self._infos(outcome),
        )

    def _observations(self) -> dict[str, Any]:
        return {name: observation_of(self._observe, self._of(name, self._whole))[0] for name in self.possible_agents}

    def _infos(self, outcome: Outcome) -> dict[str, Any]:
        return {name: info_of(outcome) for name in self.possible_agents}

    def _of(self, agent: str, whole: Sensors) -> Sensors:
        buses, units = self._rows[agent]
        return replace(
            whole, v_pu=whole.v_pu[:, buses], **{name: getattr(whole, name)[..., units] for name in _BY_INVERTER}
        )
