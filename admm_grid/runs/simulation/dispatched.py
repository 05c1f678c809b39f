"""Driving the plant by dispatches: the agents solve the study once in each interval, for its forecast."""

import numpy as np

from admm_grid.arrays import Array, Complex, cells
from admm_grid.control.equilibrium import SetPoints
from admm_grid.dispatch.outcome import Dispatch
from admm_grid.errors import HAS_PLAN, InputError
from admm_grid.results.simulation import IntervalRow, SetPointRow
from admm_grid.runs.dispatcher import Dispatcher
from admm_grid.runs.explaining import explain
from admm_grid.runs.simulation.driver import Driver
from admm_grid.runs.simulation.plant import Plant
from admm_grid.runs.simulation.timeline import Timeline
from admm_grid.study.document import SettingError
from admm_grid.study.samples import planning_draw
from admm_grid.study.study import Study
from agents.comm.traffic import Traffic
from agents.mpi.ranks import World


class DispatchDriver(Driver):
    """A dispatch that ends with no plan leaves the last set-points in force."""

    def __init__(self, name: str, study: Study, plant: Plant, timeline: Timeline, world: World) -> None:
        super().__init__(len(study.settings.inverter))
        try:
            planning_draw(study.settings, None, len(study.per_unit.feeder.name))
        except SettingError as error:
            raise InputError(f"{study.name}, under {name}: {error}") from None
        self.interval = timeline.interval
        self._name, self._study, self._plant, self._timeline = name, study, plant, timeline
        self._dispatcher = Dispatcher(study, world, sets_taps=False)
        self._iterations = 0

    def plan(self, rows: range) -> None:
        pv, load = self._timeline.forecast(rows)
        pv = pv - self._plant.storage.charging(pv)
        if rows.start == self._timeline.rows.start:
            self._plant.settle_switches(self.set_points, pv, load)
        study = self._study.under(load, pv, self._plant.positions, self._study.price_per_mwh)
        outcome = self._dispatcher.dispatch(study, warm=study.settings.simulation.warm_start)
        if outcome.status in HAS_PLAN:
            self.set_points = SetPoints(outcome.q, self._reference_flow(outcome, pv, load), cap=outcome.cap)
        self._record_outcome(rows.start, study, outcome)
        self._record_set_points(rows.start, pv)

    def traffic(self) -> Traffic:
        return self._dispatcher.effort()[1]

    def _reference_flow(self, outcome: Dispatch, pv: Array, load: Complex) -> Complex:
        """The droop's f̂: the flow that each inverter would measure if the forecast came true."""
        loop = self._plant.loop
        planned = loop.operate(outcome.set_points, pv[:, None], load[:, None], switching=False)
        return loop.controls.measured_flow(planned.flow.terminals())[:, 0]

    def _record_outcome(self, row: int, study: Study, outcome: Dispatch) -> None:
        iterations = self._dispatcher.effort()[0]
        self.interval_rows.append(
            IntervalRow(
                controller=self._name,
                time=self._timeline.time(row),
                hour=self._timeline.hour(row),
                status=outcome.status,
                iterations=iterations - self._iterations,
                message=explain(study, outcome),
            )
        )
        self._iterations = iterations

    def _record_set_points(self, row: int, pv: Array) -> None:
        base = self._study.per_unit.base_mva
        time = self._timeline.time(row)
        caps = cells(base * (np.full(len(pv), np.inf) if self.set_points.cap is None else self.set_points.cap))
        self.set_point_rows += [
            SetPointRow(
                controller=self._name,
                time=time,
                bus=bus,
                forecast_mw=float(base * pv[unit]),
                q_mvar=float(base * self.set_points.q[unit]),
                p_limit_mw=caps[unit],
            )
            for unit, bus in enumerate(self._plant.loop.pv.names)
        ]
