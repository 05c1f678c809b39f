"""Driving the plant by dispatches: the agents solve the study once in each interval, for its forecast."""

import math

import numpy as np

from admm_grid.arrays import Array, Complex, cells
from admm_grid.control.equilibrium import SetPoints
from admm_grid.dispatch.outcome import Dispatch, Occasion
from admm_grid.errors import HAS_PLAN, InputError
from admm_grid.results.simulation import IntervalRow, SetPointRow
from admm_grid.risk.methods import fewest_samples
from admm_grid.runs.dispatcher import Dispatcher
from admm_grid.runs.explaining import explain
from admm_grid.runs.simulation.driver import Driver
from admm_grid.runs.simulation.past_errors import PastErrors
from admm_grid.runs.simulation.plant import Plant
from admm_grid.runs.simulation.timeline import Timeline
from admm_grid.study.document import SettingError
from admm_grid.study.samples import planning_draw
from admm_grid.study.study import Study
from agents.comm.traffic import Traffic
from agents.mpi.ranks import World

# The cost of moving a switch one step, unless the study gives one: so many hours of the feeder's whole load. That is
# about what a step of a tap saves in two hours of losses.
MOVE_HOURS = 1e-4
# Of past errors, at least. More would reach further from the time of day.
PAST_SAMPLES = 200
NO_PAST = "Under {}, too little past lay before the first {:,} dispatches, whose margins came from the sigmas."


class DispatchDriver(Driver):
    """A dispatch that ends with no plan leaves the last set-points in force."""

    def __init__(self, name: str, study: Study, plant: Plant, timeline: Timeline, world: World) -> None:
        super().__init__(len(study.per_unit.inverters.bus))
        settings, risk = study.settings.simulation, study.settings.risk
        try:
            draw = planning_draw(study.settings, None, len(study.per_unit.feeder.name))
        except SettingError as error:
            raise InputError(f"{study.name}, under {name}: {error}") from None
        self.interval = timeline.interval
        self.promised_rate = None if risk.method == "none" else risk.epsilon
        self._name, self._study, self._plant, self._timeline = name, study, plant, timeline
        kwh, base_kw = settings.move_cost_kwh, 1000 * study.per_unit.base_mva
        move_cost = (MOVE_HOURS if kwh is None else kwh / base_kw) / (timeline.interval * timeline.hours)
        self._dispatcher = Dispatcher(study, world, sets_taps=False, move_cost=move_cost)
        self._iterations, self._past, self._lacked_past = 0, None, 0
        if settings.errors == "past" and risk.method != "none":
            enough = max(fewest_samples(risk, True, len(self.set_points.q)), draw.settings.samples or 0, PAST_SAMPLES)
            self._past = PastErrors(timeline, fewest=math.ceil(1 / risk.epsilon), most=enough)

    def plan(self, rows: range) -> None:
        study, pv, load = self._foreseen(self._study, rows, now=rows.start)
        if rows.start == self._timeline.rows.start:
            self._plant.settle_switches(self.set_points, pv, load)
            study = self._foreseen(self._study, rows, now=rows.start)[0]
        outcome = self._dispatch(study, rows)
        if outcome.status in HAS_PLAN:
            positions = outcome.positions if study.settings.network.regulators == "optimised" else None
            self.set_points = SetPoints(outcome.q, outcome.reference_flow, outcome.discharge, outcome.cap, positions)
        if self._past and not study.draw:
            self._lacked_past += 1
        self._record_outcome(rows.start, study, outcome)
        self._record_set_points(rows.start, pv)

    def remarks(self) -> list[str]:
        return self.notes + [NO_PAST.format(self._name, self._lacked_past)] * bool(self._lacked_past)

    def _dispatch(self, study: Study, rows: range) -> Dispatch:
        return self._dispatcher.dispatch(
            study, study.settings.simulation.warm_start, Occasion(has_droop=study.settings.is_responsive)
        )

    def _foreseen(self, study: Study, rows: range, now: int) -> tuple[Study, Array, Complex]:
        """The study of these steps as it looks at the step `now`, and their forecast."""
        timeline, lag = self._timeline, self._timeline.lag(rows, now)
        (pv, load), prices = timeline.forecast(rows, lag, now), timeline.prices(rows)
        pv = pv - self._plant.storage.charging(pv)
        study = study.under(load, pv, self._plant.positions, None if prices is None else float(prices.mean()))
        if errors := self._past and self._past.before(rows, lag, now):
            study = study.with_samples(np.maximum(pv[:, None] + errors[0], 0.0), load[:, None] + errors[1])
        return study, pv, load

    def traffic(self) -> Traffic:
        return self._dispatcher.effort()[1]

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
            for unit, bus in enumerate(self._plant.loop.pv.names[: len(self._study.settings.inverter)])
        ]
