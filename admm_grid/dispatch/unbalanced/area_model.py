"""One unbalanced area's quadratic program: the AC equations, linearised where the last power flow left them."""

from dataclasses import dataclass

import numpy as np

from admm_grid.arrays import Array, Complex, Index
from admm_grid.dispatch.limits import Limits
from admm_grid.dispatch.settings import Objective
from admm_grid.network.phases import PhaseArea
from admm_grid.powerflow.nodal import admittance
from admm_grid.powerflow.sensitivity import voltage_sensitivities
from admm_grid.powerflow.unbalance import sequence_matrices
from agents.arrays import spans
from agents.problem import AffineProblem

# An area may widen its voltage limits at this price, far above what a limit that can be met is worth. So every
# problem has a solution, and one that is widened shows infeasibility.
PRICE_OF_SLACK = 1e3


@dataclass(frozen=True)
class AreaState:
    """An area's part of a solved power flow."""

    voltage: Complex
    injection: Complex
    inflow: Complex
    """The currents that it draws at its inlets."""
    outflow: Complex
    """The currents that its children draw, end to end."""


class PhaseAreaModel:
    """Copies are phasors less their values at the `origin`, turned to its voltages: magnitude and angle, P and −Q."""

    def __init__(self, area: PhaseArea, point: AreaState, origin: AreaState) -> None:
        self.area, self.point, self.origin = area, point, origin
        units, self.own = len(point.injection), len(area.feeder.name)
        inlets, outlets = 2 * area.inlets, 2 * len(point.outflow)
        free = {"q": units, "outflow": outlets, "inlet_voltage": inlets, "slack": 1}
        states = {"inlet": 2 * inlets, "outlets": 2 * outlets, "u_up": self.own, "u_down": self.own}
        self.problem = AffineProblem(free, states | {"cost": sum(free.values()) + 1})
        self.x = self.problem.variables
        self.problem.totalled = self.x["q"]
        # Each row of `voltage` is a node's phasor as an affine function of the free variables; the constant is last.
        slope = voltage_sensitivities(area, point.voltage, point.injection)
        constant = point.voltage - slope[:, :units] @ point.injection.imag
        self.voltage: Complex = np.column_stack([slope, np.zeros(len(slope)), constant])

    def minimize(self, objective: Objective) -> None:
        """The losses Re(VᴴYV), or Σ |V⁻/V⁺|² (Girigoudar et al., eq. 12) with the ratio linearised."""
        voltage, now = self.voltage, self.point.voltage
        if objective == "losses":
            lossy = admittance(self.area.entries, len(now), self.area.entries.is_lossy)
            form = (voltage.conj().T @ (lossy @ voltage)).real
        else:
            positive, negative = sequence_matrices(self.area.feeder, now)
            ratio = (negative @ now) / (positive @ now)
            rows = (negative @ voltage - ratio[:, None] * (positive @ voltage)) / (positive @ now)[:, None]
            rows[:, -1] += ratio
            form = (rows.conj().T @ rows).real
        squares, directions = np.linalg.eigh((form + form.T) / 2)
        self.problem.express(self.x["cost"], np.sqrt(np.maximum(squares, 0.0))[:, None] * directions.T)
        self.problem.minimize(self.x["cost"], 1.0)

    def stay_near(self, damping: Array) -> None:
        """A proximal term, for the directions in which the cost is too flat to hold the step within the model."""
        self.problem.minimize(self.x["q"], damping, self.point.injection.imag)

    def keep_within(self, limits: Limits) -> None:
        problem, x, buses = self.problem, self.x, self.area.inverters.bus
        now = self.point.voltage[: self.own]
        u = 2 * (now.conj()[:, None] * self.voltage[: self.own]).real
        u[:, -1] -= np.abs(now) ** 2
        for name, sign in (("u_up", 1.0), ("u_down", -1.0)):
            u[:, x["slack"]] = sign
            problem.express(x[name], u)
        problem.bound(x["u_up"], limits.u_min, np.inf)
        problem.bound(x["u_down"], -np.inf, limits.u_max)
        problem.bound(x["q"], limits.q_min[buses], limits.highest_q[buses])
        problem.bound(x["slack"], 0.0, np.inf)
        problem.minimize(x["slack"], PRICE_OF_SLACK / 2, -1.0)
        problem.constant = -PRICE_OF_SLACK / 2

    def share_borders(self) -> None:
        """Where areas meet, both sides copy each phase's current and voltage."""
        area, x, size = self.area, self.x, len(self.voltage)
        if area.inlets:
            inflow = admittance(area.entries, size)[self.own :] @ self.voltage
            self._share(x["inlet"], inflow, self.origin.inflow, np.arange(self.own, size))
        outflow = np.zeros((len(self.point.outflow), self.voltage.shape[1]), dtype=complex)
        outflow[:, x["outflow"]] = np.kron([1, 1j], np.eye(len(outflow)))
        outflow[:, -1] = self.point.outflow
        for nodes, link in zip(area.outlets, spans([len(nodes) for nodes in area.outlets]), strict=True):
            self._share(x["outlets"][4 * link.start : 4 * link.stop], outflow[link], self.origin.outflow[link], nodes)

    def _share(self, copies: Index, current: Complex, first_current: Complex, nodes: Index) -> None:
        rows = np.array([current, self.voltage[nodes]])
        rows[:, :, -1] -= [first_current, self.origin.voltage[nodes]]
        rows *= np.exp(-1j * np.angle(self.origin.voltage[nodes]))[:, None]
        self.problem.express(copies, np.concatenate([rows[0].real, rows[0].imag, rows[1].real, rows[1].imag]))
        self.problem.shared.append(copies)
