"""Driving the plant by an online controller in every area: each measures, sends and acts once in a step."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from admm_grid.arrays import Array
from admm_grid.control.equilibrium import SetPoints
from admm_grid.control.online import Controller
from admm_grid.errors import InputError
from admm_grid.runs.simulation.driver import Driver
from admm_grid.runs.simulation.measurements import Measurements
from admm_grid.runs.simulation.meters import AreaMeters
from admm_grid.runs.simulation.plant import Plant
from admm_grid.runs.simulation.timeline import Timeline
from admm_grid.study.settings import ONLINE
from admm_grid.study.study import Study
from agents.algorithms.messages import encoded
from agents.comm.best_effort import BestEffortLinks
from agents.comm.faults import PERFECT
from agents.comm.traffic import Encoded, Traffic
from agents.comm.tree import Tree
from agents.mpi.ranks import World
from agents.user_code import ProtocolError, blame, instance, numbers, parameters

T = TypeVar("T")
ONLINE_KIND = "online"


class OnlineDriver(Driver):
    """Like the plant that they control, the controllers all run in every process."""

    def __init__(self, name: str, study: Study, plant: Plant, kind: type[Controller], timeline: Timeline) -> None:
        super().__init__(len(study.per_unit.inverters.bus))
        self._batteries, self._timeline = plant.batteries, timeline
        given = getattr(study.settings.simulation, name if name in ONLINE else "parameters") or {}
        self._parameters = {key: value for key, value in given.items() if key in parameters(kind)}
        self._kind, self._base_mva = kind, study.per_unit.base_mva
        area_tree = study.per_unit.divide([]) if kind.is_central else study.partitioned()
        if kind.is_central:
            self.notes.append(
                f"{name} is one central controller, which sees the whole feeder. Its links are not modelled."
            )
        hosted = study.per_unit.host(Tree(area_tree.names, area_tree.parent, World()), area_tree)
        self._meters = AreaMeters(study, plant.loop, hosted, timeline.step_seconds)
        try:
            faults = PERFECT if kind.is_central else study.settings.links.faults(area_tree)
        except LookupError as error:
            raise InputError(f"{study.name}: in [links], {error}") from None
        hooks = None if kind.is_central else study.hooks_at(area_tree)
        self._links = BestEffortLinks(area_tree.parent, faults)
        self._tree = Tree(area_tree.names, area_tree.parent, World(), None, faults, hooks)
        self._controllers: dict[int, Controller] = {}
        self._step = 0

    def observe(self, measured: Measurements) -> None:
        """After a step with no power flow, the inverters trip back to q = 0 with no caps."""
        self._step = self._tree.iteration = self._step + 1
        if measured.failed.any():
            self.set_points = SetPoints(np.zeros(len(measured.pv)))
            return
        row = self._timeline.rows[self._step - 1 : self._step]
        prices, hour = self._timeline.prices(row), float(self._timeline.hours_of_day(row)[0])
        self._meters.show(
            measured, self._batteries.shares(measured.stored), hour, None if prices is None else prices[0]
        )
        for agent in self._tree.hosted:
            self._call(self._measure, agent)
        self._links.sweep(self._step, partial(self._call, self._send), self._deliver)
        q_mvar, cap_mw, discharge_mw = in_mega = np.empty((3, len(measured.pv)))
        for agent, own in enumerate(self._meters.inverter_rows):
            q_mvar[own], cap_mw[own], discharge_mw[own] = self._call(self._act, agent)
        q, cap, discharge = in_mega / self._base_mva
        self.set_points = SetPoints(q, storage=discharge, cap=cap)

    def traffic(self) -> Traffic:
        return self._links.traffic

    def _measure(self, agent: int) -> None:
        if agent not in self._controllers:
            self._controllers[agent] = instance(self._kind, self._parameters)
            self._controllers[agent].start(self._meters.areas[agent])
        self._controllers[agent].measure(self._meters.areas[agent])

    def _send(self, agent: int, neighbour: int) -> Encoded | None:
        if (message := self._controllers[agent].send(self._meters.areas[agent], self._tree.names[neighbour])) is None:
            return None
        sent = encoded(message)
        return replace(sent, values=self._tree.hooked("send", ONLINE_KIND, agent, neighbour, sent.values))

    def _deliver(self, sender: int, receiver: int, message: Array) -> None:
        self._meters.areas[receiver].heard[self._tree.names[sender]] = self._tree.hooked(
            "receive", ONLINE_KIND, sender, receiver, message
        )

    def _act(self, agent: int) -> list[Array]:
        area, count = self._meters.areas[agent], len(self._meters.inverter_rows[agent])
        asked = {"the answer of `act`": self._controllers[agent].act(area)}
        asked |= {"`p_limit_mw`": area.p_limit_mw, "`discharge_mw`": area.discharge_mw}
        q, cap, discharge = checked = [numbers(what, values) for what, values in asked.items()]
        for what, values in zip(asked, checked, strict=True):
            if values.shape not in ((), (count,)):
                raise ProtocolError(f"{what} has the shape {values.shape}, but should be one number or {(count,)}")
        if not (np.isfinite(q + discharge) & (cap >= 0)).all():
            raise ProtocolError("`act` gave a NaN, an infinity or a negative `p_limit_mw`")
        return checked

    def _call(self, method: Callable[..., T], agent: int, *arguments: Any) -> T:
        try:
            return method(agent, *arguments)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise blame(f"{self._kind.__name__}, agent {self._tree.names[agent]}, step {self._step}", error) from error
