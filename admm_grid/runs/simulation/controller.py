"""One controller through the whole timeline."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from admm_grid.arrays import Array, cells
from admm_grid.control.equilibrium import Equilibrium, SetPoints
from admm_grid.errors import HAS_PLAN, InputError
from admm_grid.results.simulation import ControllerRow, IntervalRow, SetPointRow, TimeRow
from admm_grid.risk.closed_loop import NETWORK_LIMITS
from admm_grid.risk.sampling import Purpose, block_size
from admm_grid.runs.dispatcher import Dispatcher
from admm_grid.runs.explaining import explain
from admm_grid.runs.simulation.online import OnlineAgents
from admm_grid.runs.simulation.storage import Storage
from admm_grid.runs.simulation.timeline import Timeline
from admm_grid.study.document import SettingError
from admm_grid.study.samples import planning_draw
from admm_grid.study.settings import DISPATCHED, ONLINE
from admm_grid.study.study import Study
from agents.mpi.ranks import World
from agents.user_code import parameters

POLICIES = {"none": "fixed", "admm": "fixed", "admm_droop": "droop"}


class ControllerRun:
    def __init__(self, study: Study, controller: str, timeline: Timeline, world: World) -> None:
        online = {**ONLINE, **study.controllers}.get(controller)
        own = {"policy": "fixed" if online else POLICIES.get(controller, controller), "q_mvar": None}
        inverters = [unit.model_copy(update=own) for unit in study.settings.inverter]
        self.study = study = replace(study, settings=study.settings.model_copy(update={"inverter": inverters}))
        if controller in DISPATCHED:
            try:
                planning_draw(study.settings, None, len(study.per_unit.feeder.name))
            except SettingError as error:
                raise InputError(f"{study.name}, under {controller}: {error}") from None
        self.name, self.timeline, self._kilo = controller, timeline, 1000 * study.per_unit.base_mva
        self._loop, self._storage = (
            study.closed_loop(),
            Storage(study, timeline.hours),
        )
        self._dispatcher, self._set_points = (
            Dispatcher(study, world, sets_taps=False),
            SetPoints(np.zeros(len(inverters))),
        )
        self._online = None
        if online:
            given = getattr(study.settings.simulation, controller if controller in ONLINE else "parameters") or {}
            values = {name: value for name, value in given.items() if name in parameters(online)}
            self._online = OnlineAgents(study, self._loop, online, values, timeline.step_seconds)
        self._positions = np.array([switch.position for switch in study.per_unit.switches], dtype=float)
        self._last: Equilibrium | None = None
        self._last_q: Array | None = None
        self._iterations = 0
        self.steps: list[TimeRow] = []
        self.intervals: list[IntervalRow] = []
        self.setpoints: list[SetPointRow] = []

    def run(self, progress: Callable[[str, float], None]) -> ControllerRow:
        rows, is_dispatched = self.timeline.rows, self.name in DISPATCHED
        # Steps that do not depend on each other are solved as one batch.
        batch = (
            1
            if self._storage.exists or self._loop.acting_switches or self._online
            else block_size(len(self._loop.u_min), Purpose.VALIDATION)
        )
        for interval in _pieces(rows, self.timeline.interval if is_dispatched else batch):
            if is_dispatched:
                self._dispatch(interval)
            for piece in _pieces(interval, batch):
                self._operate(piece)
            progress(self.name, len(self.steps) / len(rows))
        return self._totals()

    def _dispatch(self, rows: range) -> None:
        pv, load = self.timeline.forecast(rows)
        pv = pv - self._storage.charging(pv)
        if not self.steps and self._loop.acting_switches:
            self._positions = self._loop.operate(self._set_points, pv[:, None], load[:, None]).flow.positions[:, 0]
        study = self.study.under(load, pv, self._positions)
        outcome = self._dispatcher.dispatch(study, warm=study.settings.simulation.warm_start)
        if outcome.status in HAS_PLAN:
            planned = self._loop.operate(outcome.set_points, pv[:, None], load[:, None], switching=False)
            reference = self._loop.controls.measured_flow(planned.flow.terminals())[:, 0]
            self._set_points = SetPoints(outcome.q, reference, cap=outcome.cap)
        before, self._iterations = self._iterations, self._dispatcher.effort()[0]
        time, hour = self._when(rows.start)
        row = IntervalRow(self.name, time, hour, outcome.status, self._iterations - before, explain(study, outcome))
        self.intervals.append(row)
        cap = np.full(len(pv), np.inf) if self._set_points.cap is None else self._set_points.cap
        powers = [cells(study.per_unit.base_mva * power) for power in (pv, self._set_points.q, cap)]
        units = zip(self._loop.pv.names, *powers, strict=True)
        self.setpoints += [SetPointRow(self.name, time, *unit) for unit in units]

    def _operate(self, rows: range) -> None:
        (pv, load), loop, storage = self.timeline.actual(rows), self._loop, self._storage
        units, charge = replace(loop.controls.inverters, storage=storage.available()), storage.charging(pv[:, 0])
        loop = replace(loop, controls=replace(loop.controls, inverters=units))
        # The regulators and capacitors follow their own controls, each step from where the last left them.
        set_points = replace(self._set_points, positions=self._positions)
        operation = loop.operate(
            set_points, pv - charge[:, None], load, self._last if loop.acting_switches or self._online else None
        )
        moves = (
            np.abs(operation.flow.positions - self._positions[:, None]) if self.steps else 0 * operation.flow.positions
        )
        kinds = np.array([switch.kind for switch in self.study.per_unit.switches], dtype=str)
        travel = self._travel(operation)
        if self._online:
            self._set_points = self._online.respond(operation, pv[:, 0], load[:, 0])
        self._last, self._positions = operation, operation.flow.positions[:, -1]
        feeder, injection, broken = self.study.per_unit.feeder, operation.response.injection, loop.violations(operation)
        # What the rating clips is PV, and is lost; whatever the output has beyond the PV came from storage.
        discharge = np.where(operation.failed, 0.0, injection.real - np.maximum(pv, 0.0)).clip(-charge[:, None], None)
        storage.advance(discharge[:, -1])

        def solved(values: Array) -> list[float | None]:
            return cells(np.where(operation.failed, np.nan, values))

        with np.errstate(all="ignore"):
            v = (np.sqrt(operation.flow.squared_voltage()) * np.abs(feeder.ratio)[:, None])[feeder.is_limited]
            limits = (limit[feeder.is_limited, None] for limit in (feeder.v_min, feeder.v_max))
            columns: tuple[Any, ...] = (
                np.vstack([broken[kind] for kind in NETWORK_LIMITS]).any(axis=0).tolist(),
                *((self._kilo * power.real.sum(axis=0)).tolist() for power in (load, pv)),
                *map(solved, (self._kilo * operation.flow.losses(), v.min(axis=0), v.max(axis=0))),
                *(solved(self._kilo * part.sum(axis=0)) for part in (np.abs(injection.imag), discharge.clip(0.0))),
                [self._kilo * float(storage.energy.sum())] * len(rows),
                solved(self._kilo * operation.response.curtailed.sum(axis=0)),
                *(moves[kinds == kind].sum(axis=0).astype(int).tolist() for kind in ("tap", "capacitor")),
                solved(self._kilo * travel),
                solved(np.abs(v - v.clip(*limits)).max(axis=0)),
            )
        self.steps += [
            TimeRow(self.name, *self._when(row), *values) for row, *values in zip(rows, *columns, strict=True)
        ]

    def _travel(self, operation: Equilibrium) -> Array:
        """Σ |Δq| since the step before."""
        q = np.where(operation.failed, 0.0, operation.response.injection.imag)
        before, self._last_q = q[:, :1] if self._last_q is None else self._last_q, q[:, -1:]
        return np.abs(np.diff(q, prepend=before)).sum(axis=0)

    def _when(self, row: int) -> tuple[str, float]:
        return self.timeline.time(row), (row - self.timeline.rows.start) * self.timeline.hours

    def _totals(self) -> ControllerRow:
        def energy(column: str) -> float:
            return self.timeline.hours * sum(getattr(step, column) or 0.0 for step in self.steps)

        traffic = self._online.links.traffic if self._online else self._dispatcher.effort()[1]
        statuses = [row.status for row in self.intervals]
        return ControllerRow(
            controller=self.name,
            losses_kwh=energy("losses_kw"),
            hours_outside_limits=energy("outside_limits"),
            reactive_kvarh=energy("reactive_kvar"),
            discharged_kwh=energy("discharge_kw"),
            iterations=self._iterations,
            messages=traffic.messages,
            pass_messages=traffic.pass_messages,
            infeasible_intervals=statuses.count("infeasible"),
            unconverged_intervals=statuses.count("iteration_limit") + statuses.count("settled"),
            failed_steps=sum(step.losses_kw is None for step in self.steps),
            curtailed_kwh=energy("curtailed_kw"),
            tap_moves=sum(step.tap_moves for step in self.steps),
            capacitor_switchings=sum(step.capacitor_switchings for step in self.steps),
            exchanges=traffic.exchanges,
            message_bytes=traffic.message_bytes,
            pass_bytes=traffic.pass_bytes,
            dropped_messages=traffic.dropped_messages,
            reactive_travel_kvar=sum(step.reactive_travel_kvar or 0.0 for step in self.steps),
            mean_violation_pu=energy("violation_pu") / (self.timeline.hours * len(self.steps)),
        )


def _pieces(rows: range, size: int) -> list[range]:
    return [rows[start : start + size] for start in range(0, len(rows), size)]
