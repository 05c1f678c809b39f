"""The simulated steps: their times, loads and PV, and the forecasts that the agents are given."""

import math
from typing import Any

import numpy as np

from admm_grid.arrays import Array, Complex, Index
from admm_grid.errors import InputError
from admm_grid.runs.simulation.series import DAY_SECONDS, MOST_STEPS, Series
from admm_grid.study.study import Study


class Timeline:
    """Rows are steps, counted from the series' start. Batches have one column for each row, per unit.

    With steps shorter than a table's, each of its values is held for several.
    """

    def __init__(self, study: Study) -> None:
        self._settings, self._series = study.settings.simulation, Series(study)
        self.clock, self.step_seconds, self.notes = self._series.clock, self._series.step_seconds, self._series.notes
        self._held = round(self.step_seconds / (self._settings.step_seconds or self.step_seconds))
        if wanted := self._settings.step_seconds:
            if wanted * self._held != self.step_seconds:
                raise InputError(
                    f"{study.name}: simulation.step_seconds is {wanted}, but should divide the {self._series.noun}'s "
                    f"step, {self.step_seconds:g} seconds."
                )
            self.step_seconds = wanted
        self.hours = self.step_seconds / 3600
        self.day = max(round(DAY_SECONDS / self.step_seconds), 1)
        """In steps, like `interval`."""
        self.rows = self._window(study)
        self.interval = self._steps_in(study, self._settings.interval_minutes)
        self._rating = study.per_unit.inverters.rating

    def actual(self, rows: range | Index) -> tuple[Array, Complex]:
        steps = np.asarray(rows)
        return self._series.values(steps // self._held, (steps + 1.0) * self.step_seconds)

    def prices(self, rows: range | Index) -> Array | None:
        """Per MWh. They are known ahead."""
        return self._series.prices(np.asarray(rows) // self._held)

    def lag(self, rows: range, now: int) -> int | None:
        """How many steps before these lie those that forecast them, at the step `now`; None if there are none.

        Beyond the next interval, persistence is that of the day before.
        """
        days = self.day * -((now - rows.stop) // self.day)
        next_one = [self.interval] * (rows.start == now)
        lags = {"perfect": [0], "persistence": [*next_one, days], "previous_day": [days, *next_one]}
        return next((lag for lag in lags[self._settings.forecast] if lag <= rows.start), None)

    def forecast(self, rows: range, lag: int | None, now: int) -> tuple[Array, Complex]:
        """The mean of the steps `lag` earlier; failing that, of the last interval, or the first row."""
        if lag is None:
            rows, lag = range(now - self.interval, now) if now >= self.interval else range(now, now + 1), 0
        pv, load = self.actual(range(rows.start - lag, rows.stop - lag))
        return pv.mean(axis=1).clip(0.0, self._rating), load.mean(axis=1)

    def times(self, rows: range) -> list[str]:
        return list(np.datetime_as_string(self._moments(rows)).tolist())

    def hours_of_day(self, rows: range | Index) -> Array:
        return self._moments(rows).astype(np.int64) % DAY_SECONDS / 3600

    def _moments(self, rows: range | Index) -> Any:
        steps = np.asarray(rows)
        return self.clock[steps // self._held] + (steps % self._held * self.step_seconds).round().astype(
            "timedelta64[s]"
        )

    def time(self, row: int) -> str:
        return self.times(range(row, row + 1))[0]

    def hour(self, row: int) -> float:
        """Real time since the simulation's start."""
        return (row - self.rows.start) * self.hours

    def _window(self, study: Study) -> range:
        clock, start, days = self.clock, self._settings.start, self._settings.days
        extent = f"the {self._series.noun} runs from {clock[0]} to {clock[-1]}"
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


def pieces(rows: range, size: int) -> list[range]:
    return [rows[start : start + size] for start in range(0, len(rows), size)]
