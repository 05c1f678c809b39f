"""The plant's measurements as rows in the user's units, and their totals."""

from collections import defaultdict
from dataclasses import fields
from itertools import compress
from typing import Any

import numpy as np

from admm_grid.arrays import Array, Complex, cells
from admm_grid.results.simulation import BatteryRow, ControllerRow, TimeRow
from admm_grid.runs.simulation.driver import Driver
from admm_grid.runs.simulation.measurements import Measurements
from admm_grid.runs.simulation.timeline import Timeline
from admm_grid.study.study import Study


class Log:
    """One controller's steps."""

    def __init__(self, name: str, study: Study, timeline: Timeline) -> None:
        self._name, self._study, self._timeline, self._feeder = name, study, timeline, study.per_unit.feeder
        self._base_kva = 1000 * study.per_unit.base_mva
        self._switch_kinds = np.array([switch.kind for switch in study.per_unit.switches], dtype=str)
        self._batteries = np.flatnonzero(study.per_unit.inverters.is_battery)
        self._last_q: Array | None = None
        self._broken_steps: dict[str, Any] = defaultdict(int)
        self.steps: list[TimeRow] = []
        self.battery_rows: list[BatteryRow] = []
        self.injections: list[Complex] = []
        """With `positions`, block by block; only where batteries are driven, for a replay."""
        self.positions: list[Array] = []

    def record(self, rows: range, measured: Measurements) -> None:
        with np.errstate(all="ignore"):
            columns = self._columns(measured, self._timeline.prices(rows))
        columns["controller"] = [self._name] * len(rows)
        columns["time"] = self._timeline.times(rows)
        columns["hour"] = list(map(self._timeline.hour, rows))
        self.steps += map(TimeRow, *(columns[field.name] for field in fields(TimeRow)))
        for kind, where in measured.broken.items():
            self._broken_steps[kind] += where.sum(axis=1)
        if len(self._batteries):
            self._record_batteries(columns, measured)

    def totals(self, driver: Driver) -> ControllerRow:
        def integral(column: str) -> float:
            return self._timeline.hours * sum(getattr(step, column) or 0.0 for step in self.steps)

        statuses, traffic = [row.status for row in driver.interval_rows], driver.traffic()
        hours, priced = self._timeline.hours * len(self.steps), self.steps[0].price_per_mwh is not None
        costs = ((step.import_kw or 0.0) * (step.price_per_mwh or 0.0) for step in self.steps)
        return ControllerRow(
            controller=self._name,
            losses_kwh=integral("losses_kw"),
            hours_outside_limits=integral("outside_limits"),
            reactive_kvarh=integral("reactive_kvar"),
            discharged_kwh=integral("discharge_kw"),
            iterations=sum(row.iterations for row in driver.interval_rows),
            infeasible_intervals=statuses.count("infeasible"),
            unconverged_intervals=sum(status not in ("converged", "infeasible") for status in statuses),
            unsettled_schedules=driver.unsettled_schedules,
            failed_steps=sum(step.losses_kw is None for step in self.steps),
            curtailed_kwh=integral("curtailed_kw"),
            tap_moves=sum(step.tap_moves for step in self.steps),
            capacitor_switchings=sum(step.capacitor_switchings for step in self.steps),
            reactive_travel_kvar=sum(step.reactive_travel_kvar or 0.0 for step in self.steps),
            mean_violation_pu=integral("violation_pu") / hours,
            import_kwh=integral("import_kw"),
            cost=self._timeline.hours * sum(costs) / 1000 if priced else None,
            mean_objective_value=integral("objective_value") / hours,
            battery_losses_kwh=self._battery_losses(),
            promised_rate=driver.promised_rate,
            worst_rate=max(int(counts.max(initial=0)) for counts in self._broken_steps.values()) / len(self.steps),
            **vars(traffic),
        )

    def _battery_losses(self) -> float:
        """What went in, less what came out and what they have gained."""
        first = sum(battery.initial * battery.energy_mwh for battery in self._study.settings.battery)
        if not (rows := self.battery_rows):
            return 0.0
        gained = sum(row.stored_mwh for row in rows[-len(self._batteries) :]) - first
        return 1000 * max(-self._timeline.hours * sum(row.p_mw for row in rows) - gained, 0.0)

    def _record_batteries(self, columns: dict[str, Any], measured: Measurements) -> None:
        self.injections.append(measured.injection)
        self.positions.append(measured.positions)
        parts = measured.discharge, measured.injection.imag, measured.stored
        values = (self._base_kva / 1000 * np.array(parts)[:, self._batteries]).T.tolist()
        for time, hour, by_battery in zip(columns["time"], columns["hour"], values, strict=True):
            pairs = enumerate(zip(self._study.settings.battery, by_battery, strict=True), 1)
            self.battery_rows += [BatteryRow(self._name, time, hour, n, unit.bus, *own) for n, (unit, own) in pairs]

    def _columns(self, measured: Measurements, prices: Array | None) -> dict[str, Any]:
        """By the names of `TimeRow`."""
        steps, objective, flow = len(measured.failed), self._study.objective, measured.equilibrium.flow

        def total(per_unit: Array) -> Array:
            return self._base_kva * per_unit.sum(axis=0)

        def if_solved(values: Array) -> list[float | None]:
            return cells(np.where(measured.failed, np.nan, values))

        def moves(kind: str) -> Any:
            return measured.switch_moves[self._switch_kinds == kind].sum(axis=0).astype(int).tolist()

        v = measured.voltage[self._feeder.is_limited]
        kinds = np.transpose([where.any(axis=0) & ~measured.failed for where in measured.broken.values()]).tolist()
        return {
            "outside_limits": measured.outside_limits.tolist(),
            "load_kw": total(measured.load.real).tolist(),
            "pv_kw": total(measured.pv).tolist(),
            "losses_kw": if_solved(self._base_kva * measured.losses),
            "v_min_pu": if_solved(v.min(axis=0)),
            "v_max_pu": if_solved(v.max(axis=0)),
            "reactive_kvar": if_solved(total(np.abs(measured.injection.imag))),
            "discharge_kw": if_solved(total(measured.discharge.clip(0.0))),
            "stored_kwh": total(measured.stored).tolist(),
            "curtailed_kw": if_solved(total(measured.curtailed)),
            "tap_moves": moves("tap"),
            "capacitor_switchings": moves("capacitor"),
            "reactive_travel_kvar": if_solved(total(self._reactive_travel(measured))),
            "violation_pu": if_solved(measured.violation),
            "import_kw": if_solved(self._base_kva * measured.imported),
            "price_per_mwh": [None] * steps if prices is None else prices.tolist(),
            "objective_value": if_solved(objective.value(flow, prices)),
            "loading_percent": if_solved(100 * measured.loading.max(axis=0, initial=-np.inf)),
            "broken": [" ".join(compress(measured.broken, own)) for own in kinds],
        }

    def _reactive_travel(self, measured: Measurements) -> Array:
        """Each inverter's |Δq| since the step before."""
        q = np.where(measured.failed, 0.0, measured.injection.imag)
        before = q[:, :1] if self._last_q is None else self._last_q
        self._last_q = q[:, -1:]
        return np.abs(np.diff(q, prepend=before))
