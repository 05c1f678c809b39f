"""The plant's measurements as rows in the user's units, and their totals."""

from dataclasses import fields
from typing import Any

import numpy as np

from admm_grid.arrays import Array, cells
from admm_grid.results.simulation import ControllerRow, IntervalRow, TimeRow
from admm_grid.runs.simulation.plant import Measurements
from admm_grid.runs.simulation.timeline import Timeline
from admm_grid.study.study import Study
from agents.comm.traffic import Traffic


class Log:
    """One controller's steps."""

    def __init__(self, name: str, study: Study, timeline: Timeline) -> None:
        self._name, self._timeline, self._feeder = name, timeline, study.per_unit.feeder
        self._base_kva = 1000 * study.per_unit.base_mva
        self._switch_kinds = np.array([switch.kind for switch in study.per_unit.switches], dtype=str)
        self._last_q: Array | None = None
        self.steps: list[TimeRow] = []

    def record(self, rows: range, measured: Measurements) -> None:
        with np.errstate(all="ignore"):
            columns = self._columns(measured)
        columns["controller"] = [self._name] * len(rows)
        columns["time"] = map(self._timeline.time, rows)
        columns["hour"] = map(self._timeline.hour, rows)
        self.steps += map(TimeRow, *(columns[field.name] for field in fields(TimeRow)))

    def totals(self, intervals: list[IntervalRow], traffic: Traffic) -> ControllerRow:
        def integral(column: str) -> float:
            return self._timeline.hours * sum(getattr(step, column) or 0.0 for step in self.steps)

        statuses = [row.status for row in intervals]
        return ControllerRow(
            controller=self._name,
            losses_kwh=integral("losses_kw"),
            hours_outside_limits=integral("outside_limits"),
            reactive_kvarh=integral("reactive_kvar"),
            discharged_kwh=integral("discharge_kw"),
            iterations=sum(row.iterations for row in intervals),
            messages=traffic.messages,
            pass_messages=traffic.pass_messages,
            infeasible_intervals=statuses.count("infeasible"),
            unconverged_intervals=statuses.count("iteration_limit") + statuses.count("settled"),
            failed_steps=sum(step.losses_kw is None for step in self.steps),
            curtailed_kwh=integral("curtailed_kw"),
            tap_moves=sum(step.tap_moves for step in self.steps),
            capacitor_switchings=sum(step.capacitor_switchings for step in self.steps),
            exchanges=traffic.exchanges,
            message_bytes=traffic.message_bytes,
            pass_bytes=traffic.pass_bytes,
            dropped_messages=traffic.dropped_messages,
            reactive_travel_kvar=sum(step.reactive_travel_kvar or 0.0 for step in self.steps),
            mean_violation_pu=integral("violation_pu") / (self._timeline.hours * len(self.steps)),
        )

    def _columns(self, measured: Measurements) -> dict[str, Any]:
        """By the names of `TimeRow`."""

        def total(per_unit: Array) -> Array:
            return self._base_kva * per_unit.sum(axis=0)

        def if_solved(values: Array) -> list[float | None]:
            return cells(np.where(measured.failed, np.nan, values))

        def moves(kind: str) -> Any:
            return measured.switch_moves[self._switch_kinds == kind].sum(axis=0).astype(int).tolist()

        limited = self._feeder.is_limited
        v = measured.voltage[limited]
        nearest_allowed = v.clip(self._feeder.v_min[limited, None], self._feeder.v_max[limited, None])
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
            "violation_pu": if_solved(np.abs(v - nearest_allowed).max(axis=0)),
        }

    def _reactive_travel(self, measured: Measurements) -> Array:
        """Each inverter's |Δq| since the step before."""
        q = np.where(measured.failed, 0.0, measured.injection.imag)
        before = q[:, :1] if self._last_q is None else self._last_q
        self._last_q = q[:, -1:]
        return np.abs(np.diff(q, prepend=before))
