"""The loads and PV outputs of the simulated steps, and the forecasts that the agents are given."""

import math

import numpy as np

from admm_grid.arrays import Array, Complex, Index
from admm_grid.errors import InputError
from admm_grid.risk.sampling import Forecast
from admm_grid.study.study import Study

DAY_SECONDS = 86_400
MOST_STEPS = 1_000_000


class Timeline:
    """Rows are steps, counted from the table's start. Batches have one column for each row, per unit.

    With steps shorter than the table's, each of its values is held for several.
    """

    def __init__(self, study: Study) -> None:
        measured, self._settings = study.measured, study.settings.simulation
        if measured is None:
            raise InputError(f"{study.name}: a simulation needs a time series; name one in uncertainty.table.")
        if measured.clock is None:
            raise InputError(measured.not_a_series)
        self.clock, self.step_seconds = measured.clock.astype("datetime64[s]"), measured.step_seconds
        self._held = round(measured.step_seconds / (self._settings.step_seconds or measured.step_seconds))
        if wanted := self._settings.step_seconds:
            if wanted * self._held != measured.step_seconds:
                raise InputError(
                    f"{study.name}: simulation.step_seconds is {wanted}, but should divide the table's step, "
                    f"{measured.step_seconds:g} seconds."
                )
            self.step_seconds = wanted
        self.hours = self.step_seconds / 3600
        self.rows = self._window(study)
        self.interval = self._steps_in(study, self._settings.interval_minutes)
        loop = study.closed_loop()
        self._pv, self._load, self._rating = loop.pv, loop.load, loop.controls.inverters.rating
        self._level = np.ones(len(self.clock))
        if self._settings.other_loads == "follow":
            total = measured.mw[np.array(measured.kind) == "load"].sum(axis=0)
            if total.max() <= 0:
                raise InputError(f"{study.name}: other_loads is 'follow', but the table has no load to follow.")
            self._level = total / total.max()

    def actual(self, rows: range) -> tuple[Array, Complex]:
        """PV without a column stays at its forecast. A load without one stays put, or follows the table's total."""
        columns = np.array(rows) // self._held
        return _series(self._pv, np.ones(len(rows)), columns).real, _series(self._load, self._level[columns], columns)

    def forecast(self, rows: range) -> tuple[Array, Complex]:
        """The mean of these rows, of the interval before, or of the day before; failing that, the first row."""
        day = round(DAY_SECONDS / self.step_seconds)
        lags = {"perfect": [0], "persistence": [self.interval], "previous_day": [day, self.interval]}
        known = (range(rows.start - lag, rows.stop - lag) for lag in lags[self._settings.forecast] if lag <= rows.start)
        pv, load = self.actual(next(known, rows[:1]))
        return pv.mean(axis=1).clip(0.0, self._rating), load.mean(axis=1)

    def time(self, row: int) -> str:
        return str(self.clock[row // self._held] + np.timedelta64(round(row % self._held * self.step_seconds), "s"))

    def hour(self, row: int) -> float:
        """Real time since the simulation's start."""
        return (row - self.rows.start) * self.hours

    def _window(self, study: Study) -> range:
        clock, start, days = self.clock, self._settings.start, self._settings.days
        extent = f"the table runs from {clock[0]} to {clock[-1]}"
        if start and not clock[0] <= np.datetime64(start) <= clock[-1]:
            raise InputError(f"{study.name}: simulation.start is {start}, but {extent}.")
        first = int(np.argmax(clock >= np.datetime64(start))) if start else 0
        # By the clock, so that a day with a clock change has its 23 or 25 hours.
        end = clock[first] + np.timedelta64(round(days * DAY_SECONDS), "s")
        last = clock[-1] + np.timedelta64(round(self._held * self.step_seconds), "s")
        if "days" in self._settings.model_fields_set and end > last:
            raise InputError(f"{study.name}: simulation.days = {days:g} from {clock[first]} is too long; {extent}.")
        last_row = max(int(np.count_nonzero(clock < end)) - 1, first)
        within = math.ceil((end - clock[last_row]) / np.timedelta64(1, "s") / self.step_seconds)
        rows = range(first * self._held, last_row * self._held + min(max(within, 1), self._held))
        if len(rows) > MOST_STEPS:
            raise InputError(f"{study.name}: the simulation has {len(rows):,} steps; the limit is {MOST_STEPS:,}.")
        return rows

    def _steps_in(self, study: Study, minutes: float | None) -> int:
        """By default an hour, or one step if that is longer."""
        steps = 60 * (minutes or 60) / self.step_seconds
        if minutes and (steps < 0.5 or abs(steps - round(steps)) > 1e-6):
            raise InputError(
                f"{study.name}: simulation.interval_minutes is {minutes:g}, but should be a multiple of the "
                f"step, {self.step_seconds / 60:g} minutes."
            )
        return max(round(steps), 1)


def _series(forecast: Forecast, level: Array, columns: Index) -> Complex:
    # An unbalanced feeder's generators are loads of negative power, and do not follow the loads.
    values = np.where(forecast.value.real[:, None] > 0, level, 1.0) * forecast.value[:, None].astype(complex)
    for row, series in forecast.measured.items():
        values[row] = series[columns]
    return values
