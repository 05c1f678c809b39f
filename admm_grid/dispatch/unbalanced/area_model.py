"""One unbalanced area's quadratic program: the AC equations, linearised where the last power flow left them."""

from dataclasses import dataclass

import numpy as np

from admm_grid.arrays import Array, Complex, Index
from admm_grid.dispatch.area import TAP_UNIT, AreaModel, Variables
from admm_grid.network.phases import Nodes, PhaseArea
from admm_grid.powerflow import metering
from admm_grid.powerflow.loads import power_and_slope
from admm_grid.powerflow.matrices import AreaMatrices, admittance, tying
from admm_grid.powerflow.metering import factors
from admm_grid.powerflow.sensitivity import voltage_sensitivities
from agents.arrays import spans
from agents.local.problem import AffineProblem

# For the slopes of what the switches measure, as a share of each variable's unit.
NUDGE = 1e-6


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


class PhaseAreaModel(AreaModel):
    """Copies are phasors less their values at the `origin`, turned to its voltages: magnitude and angle, P and −Q.

    Rows such as `voltage` are affine functions of the free variables, with the constant last.
    """

    problem: AffineProblem
    nodes: Nodes
    line_ends = 1

    def __init__(
        self,
        agent: int,
        area: PhaseArea,
        matrices: AreaMatrices,
        point: AreaState,
        origin: AreaState,
        output: Array,
        own: Variables,
    ) -> None:
        """`output` is each inverter's active power before its variables add to it."""
        self.agent, self.area, self.nodes, self.point, self.origin = agent, area, area.feeder, point, origin
        self._matrices, self._output = matrices, output
        inlets, outlets = 2 * area.inlets, 2 * len(point.outflow)
        free = own.free | {"tap": own.free.get("tap", 0), "outflow": outlets, "inlet_voltage": inlets}
        states = {
            "inlet": 2 * inlets,
            "outlets": 2 * outlets,
            "u": len(area.feeder.name),
            "loading": len(area.lines.name),
        }
        states |= {"reading": sum(len(switch.readings) for switch in area.gear.switches)} | own.states
        self.problem = AffineProblem(free, states | {"cost": max(sum(free.values()), 1) + 1, "linear": 1})
        self.x, self.readings, self._injects = self.problem.variables, np.zeros(0), own.injects
        self._form = np.zeros((self.problem.free + 1,) * 2)
        self._linear = np.zeros(self.problem.free + 1)
        """The cost, as a quadratic form in the free variables and 1, and an affine function."""
        self._linearise(output)
        self._watch()
        self._share_borders()

    def minimize_losses(self) -> None:
        """Re(VᴴYV), over the elements that have losses."""
        self._form += (self.voltage.conj().T @ (self._matrices.lossy @ self.voltage)).real

    def minimize_extra_demand(self) -> None:
        area, at_loads, size = self.area, self._matrices.at_loads, self._matrices.size
        across, now = at_loads @ self.voltage[:size], at_loads @ self.now[:size]
        nominal = area.load_legs.share * area.loads.power[area.load_legs.load]
        drawn, slope = power_and_slope(area.load_legs, nominal, np.abs(now))
        self._linear += slope.real @ (now.conj()[:, None] * across / np.abs(now)[:, None]).real
        self._linear[-1] += (drawn - nominal - slope * np.abs(now)).real.sum()
        shunts = admittance(area.entries, len(self.now), area.entries.is_shunt(area.feeder))
        self._form += (self.voltage.conj().T @ (shunts @ self.voltage)).real

    def minimize_taylor(self, tangent: Array, hessian: Array) -> None:
        curvatures, directions = np.linalg.eigh(hessian)
        rows = np.sqrt(np.maximum(curvatures, 0.0) / 2)[:, None] * directions.T
        self.minimize_squares(np.column_stack([rows, -rows @ self.at]))
        self._linear += tangent

    def moved_by(self, steps: Array) -> tuple[Array, Complex, Complex, Array]:
        """Large admittances meet the slopes before the steps do, so that their rounding is the same for all steps."""
        entries, matrices, own = self.area.entries, self._matrices, len(self.nodes.name)
        rows = np.column_stack([self.voltage[:, :-1], self.voltage @ np.r_[self.at, 1.0]])
        feeding = admittance(entries, len(rows), entries.is_feeding) @ rows
        current = tying(self.area.gear.ties, self._factor, matrices.size).T @ feeding
        np.add.at(
            current, (self.area.gear.ties.node[:, None], self.x["tap"]), self._by_tap * feeding[matrices.size :, -1:]
        )
        columns, free = np.vstack([steps, np.ones(steps.shape[1])]), self.at[:, None] + steps
        voltage, losses = rows @ columns, (rows.conj().T @ (matrices.lossy @ rows)).real
        added = sum(np.reshape(power, (-1, 1)) * free[self.x[name]] for name, power in self._injects.items())
        return (
            np.abs(metering.limited_voltage(self.nodes, voltage)),
            -voltage[:own] * (current[:own] @ columns).conj(),
            self._output[:, None] + np.asarray(added, dtype=complex),
            (columns * (losses @ columns)).sum(axis=0),
        )

    def minimize_squares(self, rows: Complex) -> None:
        self._form += (rows.conj().T @ rows).real

    def add_loading_curvature(self, multipliers: Array) -> None:
        if (binding := np.flatnonzero(multipliers)).size:
            meters = self._matrices.line_meters[1][binding]
            change = meters @ self.voltage
            change[:, -1] -= meters @ self.now
            self._form += (change.conj().T * (multipliers / (2 * self.area.lines.rating))[binding] @ change).real

    def finished(self) -> AffineProblem:
        """The quadratic form becomes a sum of squares."""
        squares, directions = np.linalg.eigh((self._form + self._form.T) / 2)
        self.problem.express(self.x["cost"], np.sqrt(np.maximum(squares, 0.0))[:, None] * directions.T)
        self.problem.minimize(self.x["cost"], 1.0)
        self.problem.express(self.x["linear"], self._linear)
        self.problem.price[self.x["linear"]] = 1.0
        return self.problem

    def with_gradient_as_price(self) -> AffineProblem:
        slope, offset = self.finished().condense()
        self.problem.price[self.x["cost"]] = 2 * (slope @ self.at + offset)[self.x["cost"]]
        return self.problem

    def _linearise(self, output: Array) -> None:
        """The voltages of the nodes and the ties, from the Jacobian of the current balance."""
        area, point, gear, x = self.area, self.point, self.area.gear, self.x
        units, size, taps = len(point.injection), len(point.voltage), len(x["tap"])
        self._factor = factor = factors(gear.switches, gear.ties, point.positions)
        matrices = self._matrices
        self._folded = matrices.folded(factor)
        self.now = now = matrices.tied(factor, point.voltage)
        # A tap changes its ties' factors, and with them both their voltages and the currents that they pass on.
        by_tap = (factors(gear.switches, gear.ties, point.positions + NUDGE) - factor) / NUDGE * TAP_UNIT
        self._by_tap = by_tap = by_tap[:, None] * (gear.ties.switch[:, None] == np.arange(taps))
        rise = np.vstack([np.zeros((size, taps)), by_tap * point.voltage[gear.ties.node, None]])
        passed = np.zeros((size, taps), dtype=complex)
        np.add.at(passed, gear.ties.node, by_tap * (matrices.admittance @ now)[size:, None])
        by_tap_currents = -(self._folded @ rise) - passed
        moved = voltage_sensitivities(area, matrices, factor, point.voltage, point.injection, by_tap_currents)
        by_q, by_p, by_taps, by_borders = np.split(moved, [units, 2 * units, 2 * units + taps], axis=1)

        self.at = np.zeros(self.problem.free)
        """The free variables at the point."""
        slope = np.zeros((size, self.problem.free), dtype=complex)
        for name, power in self._injects.items():
            self.at[x[name]] = ((point.injection - output) * np.conj(power)).real
            slope[:, x[name]] = power.real * by_p + power.imag * by_q
        self.at[x["tap"]], slope[:, x["tap"]] = point.positions[:taps] / TAP_UNIT, by_taps
        slope[:, np.concatenate([x["outflow"], x["inlet_voltage"]])] = by_borders
        slope = matrices.tied(factor, slope)
        slope[:, x["tap"]] += rise
        has_no_variable = np.all([power.real + 0 * output == 0 for power in self._injects.values()], axis=0)
        now = now + matrices.tied(factor, by_p @ (has_no_variable * (output - point.injection.real)))
        self.voltage: Complex = np.column_stack([slope, now - slope @ self.at])
        self._passed = np.zeros((size, self.problem.free + 1), dtype=complex)
        self._passed[:, x["tap"]], self._passed[:, -1] = passed, -passed @ self.at[x["tap"]]

    def _watch(self) -> None:
        """The quantities that have limits."""
        area, now = self.area, self.now[:, None]
        u = _squared(*(metering.limited_voltage(area.feeder, rows) for rows in (self.voltage, now)))
        self.squared_voltage = np.abs(metering.limited_voltage(area.feeder, now)[:, 0]) ** 2
        u[:, -1] -= 1
        self.problem.express(self.x["u"], u)
        if len(area.lines.name):
            meters = self._matrices.line_meters
            voltage, current = (_squared(meter @ self.voltage, meter @ now) for meter in meters)
            v, i = (np.abs(meter @ now) ** 2 for meter in meters)
            power = v * current + i * voltage
            power[:, -1:] -= v * i
            tap_factor = metering.tap_factors(meters[0], self._factor[:, None])
            by_tap = 2 * i * tap_factor * (metering.tap_factors(meters[0], 1 + self._by_tap) - 1)
            current *= tap_factor**2
            current[:, self.x["tap"]] += by_tap
            current[:, -1] -= by_tap @ self.at[self.x["tap"]]
            loading = np.where(area.lines.is_power[:, None], power, current)
            self.problem.express(self.x["loading"], loading / (2 * area.lines.rating[:, None]))
        if area.gear.switches:
            self._watch_switches()

    def _watch_switches(self) -> None:
        gear, taps, positions = self.area.gear, self.x["tap"], self.point.positions
        nudges = np.column_stack([NUDGE * np.eye(len(self.at)), np.zeros(len(self.at))])
        nudged = positions[:, None] + (TAP_UNIT * nudges[taps] if len(taps) else np.zeros(nudges.shape[1]))
        metered = [(meter @ self.voltage[:, :-1]) @ nudges + (meter @ self.now)[:, None] for meter in gear.meters]
        values = metering.readings(gear.switches, nudged, *metered)
        slope = (values[:, :-1] - values[:, -1:]) / NUDGE
        self.problem.express(self.x["reading"], np.column_stack([slope, values[:, -1] - slope @ self.at]))
        self.readings = values[:, -1]

    def _share_borders(self) -> None:
        """Where areas meet, both sides copy each phase's current and voltage."""
        area, x, own, size = self.area, self.x, len(self.nodes.name), len(self.point.voltage)
        if area.inlets:
            inflow = self._folded[own:] @ self.voltage + self._passed[own:]
            self._share(x["inlet"], inflow, self.origin.inflow, np.arange(own, size))
            self.problem.is_input[x["inlet"][2 * area.inlets :]] = True
        outflow = np.zeros((len(self.point.outflow), self.voltage.shape[1]), dtype=complex)
        outflow[:, x["outflow"]] = np.hstack([np.eye(len(outflow)), 1j * np.eye(len(outflow))])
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


def _squared(rows: Complex, now: Complex) -> Array:
    """The tangent of |z|², from the affine rows of z and its column of present values."""
    tangent = 2 * (now.conj() * rows).real
    tangent[:, -1:] -= np.abs(now) ** 2
    return tangent
