"""Driving the plant by dispatches, with the batteries on a schedule that the agents plan for a whole horizon."""

from dataclasses import replace
from functools import partial

import numpy as np

from admm_grid.arrays import Array
from admm_grid.dispatch.loops.horizon import schedule
from admm_grid.dispatch.outcome import BatteryAims, Dispatch, Occasion
from admm_grid.runs.simulation.dispatched import DispatchDriver
from admm_grid.runs.simulation.plant import Plant
from admm_grid.runs.simulation.timeline import Timeline, pieces
from admm_grid.study.study import Study
from agents.mpi.ranks import World

# Only the batteries' powers are taken from a trial of a period.
TRIAL_TOLERANCE = 1e-2
# ρ times a battery's power where it leaves its schedule, which it then does only as far as a limit needs.
STIFF = 1e2


class ScheduleDriver(DispatchDriver):
    """Each interval is then dispatched for its own forecast, with the batteries' powers given."""

    def __init__(self, name: str, study: Study, plant: Plant, timeline: Timeline, world: World) -> None:
        super().__init__(name, study, plant, timeline, world)
        solver = study.settings.solver.model_copy(
            update={"tolerance": max(study.settings.solver.tolerance, TRIAL_TOLERANCE)}
        )
        self._trial_study = replace(study, settings=study.settings.model_copy(update={"solver": solver}))
        self._batteries, hours = plant.batteries, timeline.interval * timeline.hours
        self._horizon = max(round(study.settings.simulation.horizon_hours / hours), 1) * timeline.interval
        self._planned: dict[range, Array] = {}
        self._needs_caps: dict[range, bool] = {}

    def _dispatch(self, study: Study, rows: range) -> Dispatch:
        if rows not in self._planned:
            self._plan_horizon(range(rows.start, min(rows.start + self._horizon, self._timeline.rows.stop)))
        low, high = self._batteries.reach(len(rows) * self._timeline.hours, self._batteries.energy[0])
        planned, penalty = self._planned[rows].clip(low, high), STIFF / self._batteries.power
        for least, most in ((planned, planned), (low, high)):
            occasion = Occasion(self._aims(least, most, planned, penalty), caps_at_once=self._needs_caps[rows])
            outcome = self._dispatcher.dispatch(study, study.settings.simulation.warm_start, occasion)
            if outcome.status != "infeasible":
                return outcome
        self.set_points = replace(self.set_points, storage=self._aims(planned, planned, planned, penalty).target)
        return outcome

    def _plan_horizon(self, rows: range) -> None:
        timeline, batteries, periods = self._timeline, self._batteries, pieces(rows, self._timeline.interval)
        studies = [self._foreseen(self._trial_study, period, now=rows.start)[0] for period in periods]
        buses = self._study.per_unit.inverters.bus[batteries.rows]

        def solve_period(number: int, target: Array, penalty: Array) -> Array:
            aims = self._aims(-batteries.power, batteries.power, target, penalty)
            trial = self._dispatcher.dispatch(studies[number], True, Occasion(aims, caps_at_once=True, is_trial=True))
            self._needs_caps[periods[number]] = bool(np.isfinite(trial.cap).any())
            return np.where(trial.status == "iteration_limit", np.nan, trial.discharge[batteries.rows])

        prices = np.array([study.price_per_mwh if study.objective.needs_price else 1.0 for study in studies])
        hours = timeline.hours * np.array(list(map(len, periods)))
        found = schedule(
            batteries.as_they_stand(), hours, prices, solve_period, partial(self._dispatcher.totals, buses)
        )
        self._planned = dict(zip(periods, found.discharge.T, strict=True))
        self.unsettled_schedules += not found.is_settled
        if timeline.lag(periods[-1], rows.start) is None and len(periods) > 1:
            self.notes.append(
                f"The schedule from {timeline.time(rows.start)} had no earlier day to forecast from, and took the "
                'last values to persist. Start a day later, or set simulation.forecast = "perfect".'
            )

    def _aims(self, low: Array, high: Array, target: Array, penalty: Array) -> BatteryAims:
        """From rows by battery. The other inverters' are held at 0."""
        aims = np.zeros((4, len(self.set_points.q)))
        aims[-1] = 1.0
        aims[:, self._batteries.rows] = low, high, target, penalty
        return BatteryAims(*aims)
