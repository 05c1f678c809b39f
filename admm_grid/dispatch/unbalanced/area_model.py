"""One unbalanced area's quadratic program: the AC equations, linearised where the last power flow left them."""

from dataclasses import dataclass

import numpy as np

from admm_grid.arrays import Array, Complex, Index, placement
from admm_grid.dispatch.caps import CHORDS
from admm_grid.dispatch.settings import Objective
from admm_grid.network.phases import PhaseArea
from admm_grid.network.switches import Switch, directions, reading_rows
from admm_grid.powerflow import metering
from admm_grid.powerflow.metering import factors, tying
from admm_grid.powerflow.nodal import admittance
from admm_grid.powerflow.sensitivity import voltage_sensitivities
from admm_grid.powerflow.unbalance import sequence_matrices
from agents.arrays import spans
from agents.local.problem import AffineProblem

# For the slopes of what the switches measure, as a share of each variable's unit.
NUDGE = 1e-6
# Taps are held in units of this many steps, which makes them about as large as the other variables.
TAP_UNIT = 160.0


@dataclass(frozen=True)
class AreaState:
    """An area's part of a solved power flow."""

    voltage: Complex
    injection: Complex
    positions: Array
    inflow: Complex
    """The currents that it draws at its inlets."""
    outflow: Complex
    """The currents that its children draw, end to end."""


class PhaseAreaModel:
    """Copies are phasors less their values at the `origin`, turned to its voltages: magnitude and angle, P and −Q.

    Rows such as `voltage` are affine functions of the free variables, with the constant last.
    """

    def __init__(
        self, area: PhaseArea, point: AreaState, origin: AreaState, output: Array, curtails: bool, moves_taps: bool
    ) -> None:
        """`output` is each inverter's active power with nothing curtailed."""
        self.area, self.point, self.origin, gear = area, point, origin, area.gear
        units, self.own, size = len(point.injection), len(area.feeder.name), len(point.voltage)
        capped, taps = units if curtails else 0, len(gear.switches) if moves_taps else 0
        inlets, outlets, readings = 2 * area.inlets, 2 * len(point.outflow), sum(len(s.readings) for s in gear.switches)
        free = {"q": units, "curtailed": capped, "tap": taps, "outflow": outlets, "inlet_voltage": inlets}
        states = {"inlet": 2 * inlets, "outlets": 2 * outlets, "u": self.own, "loading": len(area.lines.name)}
        states |= {"reading": readings, "chords": 2 * CHORDS * capped, "cost": max(sum(free.values()), 1) + 1}
        self.problem = AffineProblem(free, states)
        self.x = self.problem.variables
        self.problem.totalled = self.x["q"]

        self._factor = factor = factors(gear.switches, gear.ties, point.positions)
        self._tied = tied = tying(gear.ties, factor, size)
        self._admittance = every = admittance(area.entries, tied.shape[0])
        self._now = now = tied @ point.voltage
        # A tap changes its ties' factors, and with them both their voltages and the currents that they pass on.
        by_tap = (factors(gear.switches, gear.ties, point.positions + NUDGE) - factor) / NUDGE * TAP_UNIT
        self._by_tap = by_tap = by_tap[:, None] * (gear.ties.switch[:, None] == np.arange(taps))
        rise = np.vstack([np.zeros((size, taps)), by_tap * point.voltage[gear.ties.node, None]])
        passed = placement(gear.ties.node, size) @ (by_tap * (every @ now)[size:, None])
        moved = voltage_sensitivities(
            area, (tied.T @ every @ tied).tocsr(), point.voltage, point.injection, -tied.T @ (every @ rise) - passed
        )
        by_q, by_p, others = np.split(moved, [units, 2 * units], axis=1)

        self._at = np.zeros(self.problem.free)
        """The free variables at the point."""
        self._at[self.x["q"]], self._at[self.x["tap"]] = point.injection.imag, point.positions[:taps] / TAP_UNIT
        self._at[self.x["curtailed"]] = (output - point.injection.real)[:capped]
        slope = tied @ np.hstack([by_q, -by_p[:, :capped], others]) if moved.size else np.zeros((len(now), 1), complex)
        slope[:, self.x["tap"]] += rise
        unmoved = now if curtails else now + tied @ (by_p @ (output - point.injection.real))
        self.voltage: Complex = np.column_stack([slope, unmoved - slope @ self._at])
        self._passed = np.zeros((size, self.problem.free + 1), dtype=complex)
        self._passed[:, self.x["tap"]], self._passed[:, -1] = passed, -passed @ self._at[self.x["tap"]]

    def minimize(self, objective: Objective, line_prices: Array) -> None:
        """The losses Re(VᴴYV), or Σ |V⁻/V⁺|² (Girigoudar et al., eq. 12) with the ratio linearised.

        A line at its rating adds the curvature of that limit.
        """
        voltage, now, entries = self.voltage, self._now, self.area.entries
        if objective == "losses":
            form = (voltage.conj().T @ (admittance(entries, len(now), entries.is_lossy) @ voltage)).real
        else:
            positive, negative = sequence_matrices(self.area.feeder, now)
            ratio = (negative @ now) / (positive @ now)
            rows = (negative @ voltage - ratio[:, None] * (positive @ voltage)) / (positive @ now)[:, None]
            rows[:, -1] += ratio
            form = (rows.conj().T @ rows).real
        if (binding := np.flatnonzero(line_prices)).size:
            meters = self.area.line_meters.current[binding]
            change = meters @ voltage
            change[:, -1] -= meters @ now
            form += (change.conj().T * (line_prices / (2 * self.area.lines.rating))[binding] @ change).real
        squares, directions = np.linalg.eigh((form + form.T) / 2)
        self.problem.express(self.x["cost"], np.sqrt(np.maximum(squares, 0.0))[:, None] * directions.T)
        self.problem.minimize(self.x["cost"], 1.0)

    def with_gradient_as_price(self) -> AffineProblem:
        slope, offset = self.problem.condense()
        self.problem.price[self.x["cost"]] = 2 * (slope @ self._at + offset)[self.x["cost"]]
        return self.problem

    def stay_near(self, damping: Array) -> None:
        """A proximal term, for the directions in which the cost is too flat to hold the step within the model."""
        for variables in (self.x["q"], self.x["curtailed"]):
            self.problem.pull(variables, damping[: len(variables)], self._at[variables])

    def watch(self) -> None:
        """The quantities that have limits."""
        area, now = self.area, self._now[:, None]
        u = _squared(*(metering.limited_voltage(area.feeder, rows) for rows in (self.voltage, now)))
        u[:, -1] -= 1
        self.problem.express(self.x["u"], u)
        if len(area.lines.name):
            voltage, current = (_squared(meter @ self.voltage, meter @ now) for meter in area.line_meters)
            v, i = (np.abs(meter @ now) ** 2 for meter in area.line_meters)
            power = v * current + i * voltage
            power[:, -1:] -= v * i
            tap_factor = metering.tap_factors(area.line_meters, self._factor[:, None])
            by_tap = 2 * i * tap_factor * (metering.tap_factors(area.line_meters, 1 + self._by_tap) - 1)
            current *= tap_factor**2
            current[:, self.x["tap"]] += by_tap
            current[:, -1] -= by_tap @ self._at[self.x["tap"]]
            loading = np.where(area.lines.is_power[:, None], power, current)
            self.problem.express(self.x["loading"], loading / (2 * area.lines.rating[:, None]))
        if area.gear.switches:
            self._watch_switches()

    def _watch_switches(self) -> None:
        gear, taps, positions = self.area.gear, self.x["tap"], self.point.positions
        nudges = np.column_stack([NUDGE * np.eye(len(self._at)), np.zeros(len(self._at))])
        nudged = positions[:, None] + (TAP_UNIT * nudges[taps] if len(taps) else np.zeros(nudges.shape[1]))
        metered = [(meter @ self.voltage[:, :-1]) @ nudges + (meter @ self._now)[:, None] for meter in gear.meters]
        values = metering.readings(gear.switches, nudged, *metered)
        slope = (values[:, :-1] - values[:, -1:]) / NUDGE
        self.problem.express(self.x["reading"], np.column_stack([slope, values[:, -1] - slope @ self._at]))
        is_reversed, rows = directions(gear.switches, positions), reading_rows(gear.switches)
        for row, tap in enumerate(taps):
            switch, position, own = gear.switches[row], positions[row], rows[row]
            role = switch.regulated(is_reversed[row])
            is_free = _holds_its_voltage(switch, position, role, values[own, -1], slope[own, tap] / TAP_UNIT)
            travel = (switch.lowest, switch.highest) if is_free else (position, position)
            self.problem.bound(tap, travel[0] / TAP_UNIT, travel[1] / TAP_UNIT)
            self.problem.pull(tap, 1e-2, position / TAP_UNIT)

    def share_borders(self) -> None:
        """Where areas meet, both sides copy each phase's current and voltage."""
        area, x, size = self.area, self.x, len(self.point.voltage)
        if area.inlets:
            inflow = (self._tied.T @ self._admittance).tocsr()[self.own :] @ self.voltage + self._passed[self.own :]
            self._share(x["inlet"], inflow, self.origin.inflow, np.arange(self.own, size))
            self.problem.is_input[x["inlet"][2 * area.inlets :]] = True
        outflow = np.zeros((len(self.point.outflow), self.voltage.shape[1]), dtype=complex)
        outflow[:, x["outflow"]] = np.kron([1, 1j], np.eye(len(outflow)))
        outflow[:, -1] = self.point.outflow
        for nodes, link in zip(area.outlets, spans([len(nodes) for nodes in area.outlets]), strict=True):
            copies = x["outlets"][4 * link.start : 4 * link.stop]
            self._share(copies, outflow[link], self.origin.outflow[link], nodes)
            self.problem.is_input[copies[: 2 * len(nodes)]] = True

    def _share(self, copies: Index, current: Complex, first_current: Complex, nodes: Index) -> None:
        rows = np.array([current, self.voltage[nodes]])
        rows[:, :, -1] -= [first_current, self.origin.voltage[nodes]]
        rows *= np.exp(-1j * np.angle(self.origin.voltage[nodes]))[:, None]
        self.problem.express(copies, np.concatenate([rows[0].real, rows[0].imag, rows[1].real, rows[1].imag]))
        self.problem.shared.append(copies)


def _holds_its_voltage(switch: Switch, position: float, role: str | None, values: Array, per_step: Array) -> bool:
    """Only a tap, and not one that has run out of travel, or that is fed from the side that it measures."""
    if switch.kind != "tap" or role is None:
        return False
    row = list(switch.roles).index(role)
    if per_step[row] * switch.steps_per_reading < 0.5 or (role == "reverse" and switch.turns_round):
        return False
    return position < switch.highest if switch.roles[role].centre > values[row] else position > switch.lowest


def _squared(rows: Complex, now: Complex) -> Array:
    """The tangent of |z|², from the affine rows of z and its column of present values."""
    tangent = 2 * (now.conj() * rows).real
    tangent[:, -1:] -= np.abs(now) ** 2
    return tangent
