"""What each area's online controller is shown of the plant."""

from functools import cache, cached_property, partial

import numpy as np

from admm_grid.arrays import Array, Index, take
from admm_grid.control.online import MeteredArea
from admm_grid.control.policies import Measurement
from admm_grid.control.slopes import AreaSlopes, PathImpedances
from admm_grid.network.hosted import HostedAreas
from admm_grid.network.inverters import reactive_limit
from admm_grid.network.partition import AreaTree
from admm_grid.risk.closed_loop import ClosedLoop
from admm_grid.runs.simulation.measurements import Measurements
from admm_grid.study.study import Study
from agents.comm.tree import Tree
from agents.mpi.ranks import World

# A bus with no limits is infinitely far within them. It is shown as this far, in squared voltage, to stay finite.
LEAST_EXCESS = -1.0


def rows_by_area(study: Study, area_tree: AreaTree) -> tuple[list[Index], list[Index]]:
    """For each area, the plant's rows of its buses that have limits, and of its inverters."""
    return _rows(study, study.per_unit.host(Tree(area_tree.names, area_tree.parent, World()), area_tree))


def _rows(study: Study, hosted: HostedAreas) -> tuple[list[Index], list[Index]]:
    feeder = study.per_unit.feeder
    rows = np.argsort(feeder.number)[hosted.feeder.number]
    buses = [rows[span][feeder.is_limited[rows[span]]] for span in hosted.bus_spans.values()]
    return buses, [area.inverters.number for area in hosted.areas.values()]


class AreaMeters:
    """`areas` has a view for each agent, of its own buses and inverters alone."""

    def __init__(self, study: Study, loop: ClosedLoop, hosted: HostedAreas, step_seconds: float) -> None:
        self._per_unit, self._loop, self._hosted = study.per_unit, loop, hosted
        self._may_curtail = study.settings.control.curtailment != "none"
        feeder = study.per_unit.feeder
        # The plant's rows, in the order of the areas.
        self._buses = np.argsort(feeder.number)[hosted.feeder.number]
        self._lines = np.argsort(loop.hosted.lines.number)[hosted.lines.number]
        self.limited_buses, self.inverter_rows = _rows(study, hosted)
        self.areas = [self._new_area(agent, step_seconds) for agent in range(len(self.inverter_rows))]

    def show(self, measured: Measurements, stored_share: Array, hour_of_day: float, price: float | None) -> None:
        """Put one step's measurements into the `areas`."""
        base, units = self._per_unit.base_mva, self._per_unit.inverters
        at_inverters = self._at_inverters(measured)
        available = np.minimum(units.available(measured.pv[:, 0]), units.rating)
        # Linearising is the dearest part of a step, so it waits until a controller asks.
        slopes = cache(partial(self._slopes, measured))
        for agent, (area, own) in enumerate(zip(self.areas, self.inverter_rows, strict=True)):
            area.v_pu = measured.voltage[self.limited_buses[agent], 0]
            area.inverters = take(at_inverters, own)
            area.q_mvar = base * measured.injection.imag[own, 0]
            area.available_mw = base * available[own]
            area.stored_share, area.hour_of_day, area.price_per_mwh = stored_share[own, 0], hour_of_day, price
            area.slopes = lambda agent=agent: slopes()[agent]  # type: ignore[misc]

    def _new_area(self, agent: int, step_seconds: float) -> MeteredArea:
        tree, feeder = self._hosted.tree, self._per_unit.feeder
        units = take(self._per_unit.inverters, self.inverter_rows[agent])
        area = MeteredArea(
            name=tree.names[agent],
            parent=tree.names[tree.parent[agent]] if agent else None,
            children=[tree.names[child] for child in tree.children[agent]],
            step_seconds=step_seconds,
            may_curtail=self._may_curtail,
            v_min_pu=feeder.v_min[self.limited_buses[agent]],
            v_max_pu=feeder.v_max[self.limited_buses[agent]],
            v_ref_pu=units.v_ref.copy(),
            p_limit_mw=np.full(len(units.rating), np.inf),
        )
        area.units, area.is_battery, area.discharge_mw = units, units.is_battery.copy(), np.zeros(len(units.rating))
        area.base_mva = self._per_unit.base_mva
        return area

    def _at_inverters(self, measured: Measurements) -> Measurement:
        base, units = self._per_unit.base_mva, self._per_unit.inverters
        terminals = measured.terminals
        p = measured.injection.real[:, 0]
        return Measurement(
            v_pu=terminals.voltage[:, 0],
            p_mw=base * p,
            rating_mva=base * units.rating,
            capacity_mvar=base * np.where(units.prefers_q, units.rating, reactive_limit(units.rating, p)),
            load_mw=base * terminals.load.real[:, 0],
            load_mvar=base * terminals.load.imag[:, 0],
            flow_mw=base * terminals.outflow.real[:, 0],
            flow_mvar=base * terminals.outflow.imag[:, 0],
        )

    @cached_property
    def _paths(self) -> list[PathImpedances]:
        return self._per_unit.path_impedances(self._hosted)

    def _slopes(self, measured: Measurements) -> list[AreaSlopes]:
        hosted, loop, state = self._hosted, self._loop, measured.equilibrium
        u = state.flow.squared_voltage()[:, 0]
        over = np.maximum(u - loop.u_max, LEAST_EXCESS)[self._buses]
        under = np.maximum(loop.u_min - u, LEAST_EXCESS)[self._buses]
        overload = (state.flow.loading()[:, 0] - loop.rating)[self._lines]
        problems = self._per_unit.linearised(hosted, self._buses, state, measured.load[:, 0], self._may_curtail)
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
