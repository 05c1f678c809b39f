"""An online controller in every area: what each is shown of the network, and what its answers do."""

from collections.abc import Callable, Mapping
from functools import cache, cached_property, partial
from typing import Any, TypeVar

import numpy as np

from admm_grid.arrays import Array, Complex, take
from admm_grid.control.equilibrium import Equilibrium, SetPoints
from admm_grid.control.online import Controller, MeteredArea
from admm_grid.control.policies import Measurement
from admm_grid.control.slopes import AreaSlopes, PathImpedances
from admm_grid.errors import InputError
from admm_grid.network.inverters import reactive_limit
from admm_grid.risk.closed_loop import ClosedLoop
from admm_grid.study.study import Study
from agents.comm.best_effort import BestEffortLinks
from agents.comm.tree import Tree
from agents.mpi.ranks import World
from agents.user_code import ProtocolError, blame, instance, numbers

T = TypeVar("T")


class OnlineAgents:
    """Like the network that they control, they all run in every process."""

    def __init__(
        self, study: Study, loop: ClosedLoop, kind: type[Controller], values: Mapping[str, float], step_seconds: float
    ) -> None:
        per_unit, area_tree = study.per_unit, study.partitioned()
        self._per_unit, self._loop, self._kind, self._values, self._step = per_unit, loop, kind, values, 0
        self._tree = tree = Tree(area_tree.names, area_tree.parent, World())
        self._hosted = hosted = per_unit.host(tree, area_tree)
        try:
            self.links = BestEffortLinks(area_tree.parent, study.settings.links.faults(area_tree))
        except LookupError as error:
            raise InputError(f"{study.name}: in [links], {error}") from None
        self._buses = np.argsort(per_unit.feeder.number)[hosted.feeder.number]
        self._lines = np.argsort(loop.hosted.lines.number)[hosted.lines.number]
        feeder, may_curtail = per_unit.feeder, study.settings.control.curtailment != "none"
        self._limited = [
            rows[feeder.is_limited[rows]] for rows in map(self._buses.__getitem__, hosted.bus_spans.values())
        ]
        self._units = [area.inverters.number for area in hosted.areas.values()]
        self._areas = [
            MeteredArea(
                name=tree.names[agent],
                parent=tree.names[tree.parent[agent]] if agent else None,
                children=[tree.names[child] for child in tree.children[agent]],
                step_seconds=step_seconds,
                may_curtail=may_curtail,
                v_min_pu=feeder.v_min[self._limited[agent]],
                v_max_pu=feeder.v_max[self._limited[agent]],
                v_ref_pu=per_unit.inverters.v_ref[units],
                p_limit_mw=np.full(len(units), np.inf),
            )
            for agent, units in enumerate(self._units)
        ]
        for area, units in zip(self._areas, self._units, strict=True):
            area.units = take(per_unit.inverters, units)
        self._controllers: dict[int, Controller] = {}

    def respond(self, state: Equilibrium, pv: Array, load: Complex) -> SetPoints:
        """To one step of the whole feeder. If that has no power flow, the inverters trip back to q = 0 with no caps."""
        self._step += 1
        if state.failed.any():
            return SetPoints(np.zeros(len(pv)))
        self._show(state, pv, load)
        for agent in self._tree.hosted:
            self._call(self._measure, agent)
        self.links.sweep(self._step, partial(self._call, self._send), self._deliver)
        q, cap = np.empty((2, len(pv)))
        for agent, units in enumerate(self._units):
            q[units], cap[units] = self._call(self._act, agent)
        return SetPoints(q / self._per_unit.base_mva, cap=cap / self._per_unit.base_mva)

    def _show(self, state: Equilibrium, pv: Array, load: Complex) -> None:
        base, units, at = self._per_unit.base_mva, self._per_unit.inverters, state.flow.terminals()
        p, q = state.response.injection.real[:, 0], state.response.injection.imag[:, 0]
        powers = [p, units.rating, np.where(units.prefers_q, units.rating, reactive_limit(units.rating, p))]
        powers += [part[:, 0] for power in (at.load, at.outflow) for part in (power.real, power.imag)]
        seen = Measurement(at.voltage[:, 0], *(base * power for power in powers))
        available = np.minimum(units.available(pv), units.rating)
        v = np.sqrt(state.flow.squared_voltage()[:, 0]) * np.abs(self._per_unit.feeder.ratio)
        slopes = cache(partial(self._slopes, state, load))
        for agent, (area, own) in enumerate(zip(self._areas, self._units, strict=True)):
            area.v_pu, area.inverters = v[self._limited[agent]], take(seen, own)
            area.q_mvar, area.available_mw = base * q[own], base * available[own]
            area.slopes = lambda agent=agent: slopes()[agent]  # type: ignore[misc]

    @cached_property
    def _paths(self) -> list[PathImpedances]:
        return self._per_unit.path_impedances(self._hosted)

    def _slopes(self, state: Equilibrium, load: Complex) -> list[AreaSlopes]:
        hosted, loop, flow = self._hosted, self._loop, state.flow
        u, may_curtail = flow.squared_voltage()[:, 0], self._areas[0].may_curtail
        over, under = (np.maximum(excess, -1.0)[self._buses] for excess in (u - loop.u_max, loop.u_min - u))
        overload = (flow.loading()[:, 0] - loop.rating)[self._lines]
        problems = self._per_unit.linearised(hosted, self._buses, state, load, may_curtail)
        return [
            AreaSlopes.of(
                problems[agent],
                (over[buses], under[buses], overload[hosted.spans["line"][agent]]),
                self._per_unit.base_mva,
                hosted.areas[agent].inverters,
                self._paths[agent],
            )
            for agent, buses in hosted.bus_spans.items()
        ]

    def _measure(self, agent: int) -> None:
        if agent not in self._controllers:
            self._controllers[agent] = instance(self._kind, self._values)
            self._controllers[agent].start(self._areas[agent])
        self._controllers[agent].measure(self._areas[agent])

    def _send(self, agent: int, neighbour: int) -> Array | None:
        if (message := self._controllers[agent].send(self._areas[agent], self._tree.names[neighbour])) is None:
            return None
        if not np.isfinite(values := numbers("the message", message)).all():
            raise ProtocolError("the message holds a NaN or an infinity")
        return values

    def _deliver(self, sender: int, receiver: int, message: Array) -> None:
        self._areas[receiver].heard[self._tree.names[sender]] = message

    def _act(self, agent: int) -> tuple[Array, Array]:
        area, count = self._areas[agent], len(self._units[agent])
        q = numbers("the answer of `act`", self._controllers[agent].act(area))
        cap = numbers("`p_limit_mw`", area.p_limit_mw)
        for what, values in (("the answer of `act`", q), ("`p_limit_mw`", cap)):
            if values.shape not in ((), (count,)):
                raise ProtocolError(f"{what} has the shape {values.shape}, but should be one number or {(count,)}")
        if not (np.isfinite(q) & (cap >= 0)).all():
            raise ProtocolError("`act` gave a NaN, an infinity or a negative `p_limit_mw`")
        return q, cap

    def _call(self, method: Callable[..., T], agent: int, *arguments: Any) -> T:
        try:
            return method(agent, *arguments)
        except (Exception, SystemExit) as error:
            raise blame(f"{self._kind.__name__}, agent {self._tree.names[agent]}, step {self._step}", error) from error
