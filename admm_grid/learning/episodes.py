"""Copies of the plant of `simulate`, stepped together through a study's time series."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from admm_grid.arrays import Array, Index
from admm_grid.control.equilibrium import SetPoints
from admm_grid.errors import InputError, check_count
from admm_grid.learning.actions import Actions
from admm_grid.learning.signals import Outcome, Sensors
from admm_grid.runs.simulation.controller import as_controlled
from admm_grid.runs.simulation.measurements import Measurements
from admm_grid.runs.simulation.plant import Plant
from admm_grid.runs.simulation.run import check_can_be_simulated
from admm_grid.runs.simulation.timeline import Timeline
from admm_grid.study.study import NO_INVERTERS, Study

# Loads and PV are worked out for many steps ahead, in about so many numbers.
AHEAD_VALUES = 200_000
MOST_VALUES = 20_000_000


class Ahead(NamedTuple):
    """With the step first, and the copy last."""

    steps: range
    pv: Any
    load: Any
    hour_of_day: Array
    price: Array | None


class Episodes:
    """All copies start together, each at a step of its own, and end together."""

    def __init__(self, study: Study, copies: int, episode_steps: int | None) -> None:
        check_can_be_simulated(study)
        self.study = study = as_controlled(study, "fixed", False, drives_batteries=bool(study.settings.battery))
        self.timeline, self.copies, per_unit = Timeline(study), copies, study.per_unit
        if not len(per_unit.inverters.bus):
            raise InputError(f"{study.name}: {NO_INVERTERS}")
        check_count("copies", copies, 1, MOST_VALUES // len(per_unit.feeder.name))
        if episode_steps is not None:
            check_count("episode_steps", episode_steps, 1, len(self.timeline.rows))
        self._episode_steps, self._length, self._step = episode_steps, 0, 0
        self.plant = Plant(study, self.timeline.hours, in_feedback=True, copies=copies)
        self.may_curtail = study.settings.control.curtailment != "none"
        self.actions = Actions(per_unit.inverters, self.may_curtail)
        self._base_mva, self._units = per_unit.base_mva, per_unit.inverters
        self.limited_buses = np.flatnonzero(per_unit.feeder.is_limited)

    @property
    def is_over(self) -> bool:
        return self._step == self._length

    def reset(self, rng: np.random.Generator, options: Mapping[str, Any] | None) -> tuple[Sensors, Outcome]:
        """What the first step would be with no control."""
        total, start = len(self.timeline.rows), (options or {}).get("start")
        latest = total - (self._episode_steps or 1)
        if start is None:
            start = rng.integers(latest + 1, size=self.copies) if self._episode_steps else 0
        if np.shape(start) not in ((), (self.copies,)):
            raise InputError(f"start has the shape {np.shape(start)}, but should be one step, or one for each copy.")
        for step in np.ravel(start).tolist():
            check_count("start", step, 0, total - 1)
        self._starts: Index = np.broadcast_to(start, self.copies) + self.timeline.rows.start
        self._length = min(total - int(np.max(start)), self._episode_steps or total)
        self._step, self._ahead = 0, self._look_ahead(0)
        self.plant.reset()
        first = self._measure(SetPoints(np.zeros(len(self._units.bus))))
        self.plant.reset()
        return first

    def preview(self) -> Sensors:
        """Of the first step, with no episode begun."""
        sensors, _ = self.reset(np.random.default_rng(0), {"start": 0})
        self._length = 0
        return sensors

    def advance(self, set_points: Array) -> tuple[Sensors, Outcome]:
        """With the output of `Actions.set_points`."""
        if self.is_over:
            raise InputError("No episode is under way; call reset first.")
        if self._step not in self._ahead.steps:
            self._ahead = self._look_ahead(self._step)
        q, cap, discharge = set_points
        found = self._measure(SetPoints(q, storage=discharge, cap=cap if self.may_curtail else None))
        self._step += 1
        return found

    def _look_ahead(self, first: int) -> Ahead:
        count = max(AHEAD_VALUES // (self.copies * (len(self.plant.loop.load.value) + len(self._units.bus))), 1)
        steps = range(first, min(first + count, self._length))
        rows = (np.array(steps)[:, None] + self._starts).ravel()

        def by_step(values: Any) -> Any:
            return np.ascontiguousarray(np.moveaxis(values.reshape(*values.shape[:-1], -1, self.copies), -2, 0))

        (pv, load), prices = self.timeline.actual(rows), self.timeline.prices(rows)
        hours = by_step(self.timeline.hours_of_day(rows))
        return Ahead(steps, by_step(pv), by_step(load), hours, None if prices is None else by_step(prices))

    def _measure(self, set_points: SetPoints) -> tuple[Sensors, Outcome]:
        ahead, place = self._ahead, self._step - self._ahead.steps.start
        price = None if ahead.price is None else ahead.price[place]
        measured = self.plant.advance(set_points, ahead.pv[place], ahead.load[place])
        with np.errstate(all="ignore"):
            sensors, outcome = self._sensors(measured, ahead.hour_of_day[place], price), self._outcome(measured, price)
        if outcome.failed.any():
            for values in (sensors.v_pu, sensors.inverter_v_pu, sensors.load_mw, *vars(outcome).values()):
                if values is not outcome.failed:
                    values[outcome.failed] = 0.0
        return sensors, outcome

    def _sensors(self, measured: Measurements, hour_of_day: Array, price: Array | None) -> Sensors:
        base, units, output = self._base_mva, self._units, self._base_mva * measured.injection.T
        return Sensors(
            v_pu=measured.voltage[self.limited_buses].T,
            inverter_v_pu=measured.terminals.voltage.T,
            available_mw=base * np.minimum(units.available(measured.pv.T), units.rating),
            p_mw=output.real,
            q_mvar=output.imag,
            load_mw=base * measured.terminals.load.real.T,
            stored_share=self.plant.batteries.shares(measured.stored).T,
            rating_mva=base * units.rating,
            is_battery=units.is_battery,
            hour_of_day=hour_of_day,
            price_per_mwh=price,
        )

    def _outcome(self, measured: Measurements, price: Array | None) -> Outcome:
        kw, objective, curtailed = 1000 * self._base_mva, self.study.objective, measured.curtailed.sum(axis=0)
        value = objective.value(measured.equilibrium.flow, price)
        return Outcome(
            losses_kw=kw * measured.losses,
            curtailed_kw=kw * curtailed,
            import_kw=kw * measured.imported,
            objective_value=value,
            violation_pu=measured.violation,
            overload=measured.loading.max(axis=0, initial=1.0) - 1,
            switch_moves=measured.switch_moves.sum(axis=0),
            failed=measured.failed,
            cost=objective.per_unit(value, curtailed),
        )
