"""One area's quadratic program in the linear model (Hassan et al., section III-A)."""

import numpy as np

from admm_grid.arrays import Array, Index
from admm_grid.dispatch.bounds import Limits, sharing_weights
from admm_grid.network.hosted import Area, RadialAreas
from admm_grid.powerflow.lindistflow import fixed_demand
from agents.local.problem import LocalProblem

# Lines with no resistance would leave the optimum undetermined. Real lines have 10⁴ times this.
LEAST_RESISTANCE = 1e-8
# Floors that keep a penalty finite and positive: on a path's impedance, on its r and x as shares of that, and on the
# share of its r that lies below the previous inverter.
LEAST_IMPEDANCE, LEAST_PART, LEAST_OWN = 1e-5, 0.05, 0.01


def balance(problem: LocalProblem, area: Area, flow: Index, demand: Array, output: Index, child_flow: Index) -> None:
    """The flow into a bus = its demand − its inverter's output + Σ flows into its children (eq. 1, 2)."""
    fed = area.feeder.parent >= 0
    problem.define(flow, demand)
    problem.add(flow[area.inverters.bus], output, -1.0)
    problem.add(flow[area.feeder.parent[fed]], flow[fed], 1.0)
    problem.add(flow[area.outlets], child_flow, 1.0)


class LinearArea:
    """Squared voltages are held less 1, so that 0 is a flat start. `flow` is the reactive flow into a bus."""

    def __init__(self, area: Area, active_flow: Array) -> None:
        self.area, self.feeder, self.active_flow = area, area.feeder, active_flow
        buses = len(area.feeder.name)
        self.has_parent = not area.feeder.is_source[0]
        self.problem = LocalProblem(
            free={"q": len(area.inverters.bus), "child_flow": len(area.outlets), "parent_u": int(self.has_parent)},
            states={"flow": buses, "u": buses},
        )
        self.q, self.child_flow, self.parent_u, self.flow, self.u = self.problem.variables.values()
        self.problem.totalled = self.q

    def minimize_losses(self) -> None:
        """Σ r·(P² + Q²) (eq. 14)."""
        self.problem.constant = float(self.feeder.resistance @ self.active_flow**2)
        self.problem.minimize(self.flow, np.maximum(self.feeder.resistance, LEAST_RESISTANCE))
        units = self.area.inverters
        if len(set(units.bus)) < len(units.bus):
            self.problem.pull(self.q, sharing_weights(units), 0.0)

    def balance_power(self) -> None:
        balance(self.problem, self.area, self.flow, fixed_demand(self.feeder).imag, self.q, self.child_flow)

    def drop_voltage(self) -> None:
        """u_j = u_parent − 2·(r·P + x·Q) (eq. 3)."""
        z, source, fed = self.feeder.impedance, self.feeder.source_voltage, self.feeder.parent >= 0
        self.problem.define(self.u, np.where(source != 0, np.abs(source) ** 2 - 1, -2 * z.real * self.active_flow))
        self.problem.add(self.u, self.flow, -2 * z.imag)
        self.problem.add(self.u[fed], self.u[self.feeder.parent[fed]], 1.0)
        self.problem.add(self.u[: self.has_parent], self.parent_u, 1.0)

    def keep_within(self, limits: Limits, most_flow: Array) -> None:
        """The voltage, inverter and line limits (eq. 5, 19), already tightened, and the droop's reserve."""
        self.problem.bound(self.u, limits.u_min - 1, limits.u_max - 1)
        self.problem.bound(self.q, limits.q_min, limits.highest_q)
        self.problem.bound(self.flow, -most_flow, most_flow)

    def share_borders(self) -> None:
        """On each line between areas both sides copy the flow, and the voltage at its upper end (eq. 21, 22)."""
        if self.has_parent:
            self.problem.shared.append(np.array([self.flow[0], self.parent_u[0]]))
        self.problem.shared.extend(np.column_stack([self.child_flow, self.u[self.area.outlets]]))


def area_problem(area: Area, active_flow: Array, limits: Limits, most_flow: Array) -> LocalProblem:
    model = LinearArea(area, active_flow)
    model.minimize_losses()
    model.balance_power()
    model.drop_voltage()
    model.keep_within(limits, most_flow)
    model.share_borders()
    return model.problem


def natural_penalties(hosted: RadialAreas) -> list[Array]:
    """For the link above each area, how sharply the losses curve in its flow and in its voltage.

    The flow costs r·Q² over the resistance r up to the previous inverter. Moving the voltage by Δu takes a flow of
    Δu/2X over the whole path R + jX from the source.
    """
    feeder = hosted.feeder
    path = hosted.sum_above("impedance", feeder.impedance.copy())
    has_inverter = hosted.at_buses(np.ones(len(hosted.inverters.bus), dtype=bool))
    penalties: dict[int, Array] = {}

    def step(agent: int, inherited: float) -> list[float]:
        span, area = hosted.bus_spans[agent], hosted.areas[agent]
        anchor: list[float] = []
        for parent, here, is_anchor in zip(area.feeder.parent, path[span].real, has_inverter[span], strict=True):
            anchor.append(here if is_anchor else anchor[parent] if parent >= 0 else inherited)
        head = path[span.start]
        size = max(abs(head), LEAST_IMPEDANCE)
        r, x = max(head.real, LEAST_PART * size), max(abs(head.imag), LEAST_PART * size)
        penalties[agent] = np.array([4 * max(head.real - inherited, LEAST_OWN * r), r / (6 * x**2)])
        return [anchor[outlet] for outlet in area.outlets]

    hosted.tree.down("impedance", step, 0.0)
    return [penalties[agent] for agent in hosted.areas]
