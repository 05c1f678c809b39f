"""A trained policy as an online controller, which sees and sets just what it did in its environment."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from admm_grid.arrays import Array
from admm_grid.control.online import Controller, MeteredArea
from admm_grid.learning.actions import Actions
from admm_grid.learning.signals import Observe, Sensors, observation_of, usual_observation
from agents.user_code import ProtocolError

Act: TypeAlias = Callable[[Any], ArrayLike]


def as_controller(policy: Act | Mapping[str, Act], *, observe: Observe | None = None) -> type[Controller]:
    """For `load_study(controllers=...)`. A policy turns one observation into one action.

    One function is that of `make_env`, and controls the whole feeder. A mapping has one for each agent of
    `make_parallel_env`. `observe` is the one that it was trained with.
    """

    class Trained(Controller):
        drives_batteries, is_central = True, not isinstance(policy, Mapping)

        def start(self, area: MeteredArea) -> None:
            self._actions = Actions(area.units, area.may_curtail)

        def act(self, area: MeteredArea) -> Array:
            if not self._actions.size:
                return np.zeros(len(area.q_mvar))
            if isinstance(policy, Mapping) and str(area.name) not in policy:
                raise ProtocolError(f"there is no policy for the agent '{area.name}', only for {list(policy)}")
            observation = observation_of(observe or usual_observation, _sensors(area))[0]
            action = (policy[str(area.name)] if isinstance(policy, Mapping) else policy)(observation)
            per_unit = self._actions.set_points(self._actions.checked(action, (self._actions.size,)))
            q_mvar, area.p_limit_mw, area.discharge_mw = area.base_mva * per_unit[:, :, 0]
            return q_mvar

    return Trained


def _sensors(area: MeteredArea) -> Sensors:
    seen = area.inverters
    return Sensors(
        v_pu=area.v_pu[None],
        inverter_v_pu=seen.v_pu[None],
        available_mw=area.available_mw[None],
        p_mw=seen.p_mw[None],
        q_mvar=area.q_mvar[None],
        load_mw=seen.load_mw[None],
        stored_share=area.stored_share[None],
        rating_mva=seen.rating_mva,
        is_battery=area.is_battery,
        hour_of_day=np.array([area.hour_of_day]),
        price_per_mwh=None if area.price_per_mwh is None else np.array([area.price_per_mwh]),
    )
