"""The optimum of an unbalanced feeder on the full AC equations: solve the linearised areas, run the power flow, repeat.

The model has the AC network's values and slopes at the last set-points. Where they stop moving, they meet the AC
problem's own optimality conditions.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from admm_grid.arrays import Array, Complex, Index, take
from admm_grid.dispatch.limits import Limits, bare_limits, idle_q
from admm_grid.dispatch.outcome import NO_EQUILIBRIUM, Dispatch, GaveUpError, Task
from admm_grid.dispatch.phase_model import Point, phase_problem
from admm_grid.dispatch.solver import Solver
from admm_grid.network.region import PhaseRegion
from admm_grid.powerflow.flow import settle
from admm_grid.powerflow.nodal import NodalFlow, NodalNetwork, admittance
from admm_grid.powerflow.unbalance import three_phase_buses
from agents.arrays import join
from agents.problem import AffineProblem

MOST_STEPS, MOST_HALVINGS = 100, 8
# As shares of the cost's curvature in each inverter alone.
FIRST_DAMPING, LEAST_DAMPING, DAMPING_FACTOR = 1e-2, 1e-6, 4.0
REACH = 0.2
# The cost must be within this many tolerances, relative, of what the model promises. Tiny costs count as LEAST_COST.
COST_TOLERANCES, LEAST_COST = 20, {"losses": 1e-4, "vuf": 1e-6}
# A head next to the source would give penalties out of all scale.
LEAST_IMPEDANCE = 1e-3
# A widening is known to this share of itself before a study is called infeasible.
SHORTFALL_PRECISION = 0.02


@dataclass(frozen=True)
class _State:
    q: Array
    flow: NodalFlow
    cost: float


class UnbalancedModel:
    def __init__(self, task: Task, region: PhaseRegion, earlier: "UnbalancedModel | None" = None) -> None:
        self.task, self.region, self._network = task, region, cast(NodalNetwork, task.trial.flow)
        self._objective = task.solver.objective
        self._link_scales, self._curvature = self._scales()
        self._solver: Solver = Solver(task, lambda: self._link_scales, earlier._solver if earlier else None)
        self._damping, self._least_damping = FIRST_DAMPING, LEAST_DAMPING
        self._last_step = np.zeros(len(self._curvature))
        self._state: _State | None = self._flow_at(earlier._state.q) if earlier and earlier._state else None
        self._state = self._state or self._flow_at(idle_q(region.inverters))
        self._origins: dict[int, Point] = earlier._origins if earlier else {}
        if self._state and not self._origins:
            self._origins = self._points(self._state)

    def start(self) -> Limits:
        """No margins yet: they come from samples (Girigoudar et al., section III-C)."""
        return bare_limits(self.region, self.task.trial, np.zeros(len(self.region.feeder.name)))

    def predict(self, q: Array) -> tuple[Complex, Array]:
        state = self._state if self._state and not self._differs(q, self._state.q) else self._flow_at(q)
        none = np.zeros(len(self.region.feeder.name), dtype=complex)
        return none, state.flow.squared_voltage()[:, 0] if state else np.full(len(none), np.nan)

    def solve(self, limits: Limits, accuracy: float) -> Dispatch:
        region, buses = self.region, self.region.inverters.bus
        plan = Dispatch("converged", idle_q(region.inverters), np.zeros(len(buses)), limits)
        lacking, deficit = limits.lacking(region)
        if deficit and self._state:
            return Dispatch("infeasible", self._state.q, plan.storage, limits, lacking, deficit)
        agreement, last_excess = accuracy, np.inf
        if accuracy > self.task.solver.tolerance:
            # The limits have moved far, so the last steps say nothing of the next.
            self._least_damping, self._last_step = LEAST_DAMPING, 0 * plan.q
        for _ in range(MOST_STEPS):
            if not (before := self._state):
                raise GaveUpError(plan, NO_EQUILIBRIUM)
            damping = self._damping * self._curvature
            solved = self._solver.solve(self._problems(before, limits, damping), agreement, lambda _: True)
            q = self._solver.values("q").clip(limits.q_min[buses], limits.highest_q[buses])
            plan = Dispatch("converged", q, plan.storage, limits)
            if not solved:
                raise GaveUpError(plan, self._solver.failure())
            self._state = after = self._step(before.q, q)
            if not after:
                continue

            excess = limits.excess(after.flow.squared_voltage()[:, 0], np.zeros(len(limits.u_min)))
            worst = region.largest("violations", np.max(list(excess.values()), axis=0))
            slack = dict(zip(region.areas, self._solver.values("slack").tolist(), strict=True))
            widening = region.tree.pool("slack", slack.__getitem__, max)
            step = after.q - before.q
            # What the proximal term may still be holding back: its force, over a part of each inverter's range.
            held_back = self._total(2 * damping * np.abs(step) * REACH * region.inverters.rating)
            doubt = max(abs(after.cost - self._solver.optimal_cost), held_back)
            scale = COST_TOLERANCES * max(after.cost, LEAST_COST[self._objective])
            self._adapt_damping(step, held_back > self.task.solver.tolerance * scale)
            if min(widening, worst) > accuracy:
                if max(abs(worst - widening), abs(worst - last_excess)) <= SHORTFALL_PRECISION * worst + accuracy:
                    # Duals as high as the price of slack would be a poor start for the next problem.
                    self._solver.restart()
                    unmet = {kind: amount > 0.9 * worst for kind, amount in excess.items()}
                    return Dispatch("infeasible", after.q, plan.storage, limits, unmet, worst)
            elif max(worst, doubt / scale) <= accuracy:
                return Dispatch("converged", after.q, plan.storage, limits)
            agreement, last_excess = max(0.7 * agreement, 0.01 * accuracy), worst
        raise GaveUpError(plan, f"The set-points had not settled after {MOST_STEPS} linearisations.")

    def _problems(self, state: _State, limits: Limits, damping: Array) -> list[AffineProblem]:
        region, points = self.region, self._points(state)
        return [
            phase_problem(
                area,
                points[agent],
                self._origins[agent],
                take(limits, region.bus_spans[agent]),
                self._objective,
                damping[region.inverter_spans[agent]],
            )
            for agent, area in region.areas.items()
        ]

    def _step(self, old: Array, new: Array) -> _State | None:
        """As far towards the new set-points as the power flow has a solution."""
        shares = 0.5 ** np.arange(MOST_HALVINGS)
        return next(filter(None, (self._flow_at(new - (1 - share) * (new - old)) for share in shares)), None)

    def _adapt_damping(self, step: Array, holds_back: bool) -> None:
        """Less for as long as it holds the cost back, but never again as little as made the steps swing."""
        weighted = self._curvature * self._last_step
        if self._total(weighted * step) < -0.5 * self._total(weighted * self._last_step):
            self._least_damping = DAMPING_FACTOR * self._damping
        self._damping, self._last_step = max(self._damping / DAMPING_FACTOR**holds_back, self._least_damping), step

    def _flow_at(self, q: Array) -> _State | None:
        region, network = self.region, self._network
        flow = network(region.loads.power[:, None])
        if settle(flow, (region.inverters.forecast + 1j * q)[:, None]).any():
            return None
        own = np.zeros(region.size)
        if self._objective == "vuf":
            own[three_phase_buses(region.feeder)] = flow.unbalance()[:, 0] ** 2
        else:
            own = (flow.voltage.conj() * (network.lossy @ flow.voltage)).real[:, 0]
        return _State(q, flow, float(region.tree.pool("cost", lambda agent: own[region.nodes[agent]].sum(), np.add)))

    def _points(self, state: _State) -> dict[int, Point]:
        region, points = self.region, {}
        injection = region.inverters.forecast + 1j * state.q

        def step(agent: int, from_children: list[Complex]) -> Complex:
            area, voltage = region.areas[agent], state.flow.voltage[region.nodes[agent], 0]
            inflow = admittance(area.entries, len(voltage))[len(area.feeder.name) :] @ voltage
            outflow = np.concatenate([np.zeros(0, dtype=complex), *from_children])
            points[agent] = Point(voltage, injection[region.inverter_spans[agent]], inflow, outflow)
            return inflow

        region.tree.up("current", step)
        return points

    def _scales(self) -> tuple[list[Array], Array]:
        """Each link's natural penalties and each inverter's curvature, from the impedance z up to the source.

        A current I moves the voltage by z·I, and costs about z·I² of losses or (z·I/3)² of VUF² at half the buses.
        """
        region, links, units = self.region, {}, {}
        trios = np.isin(np.arange(len(region.feeder.name)), three_phase_buses(region.feeder))
        count = max(float(region.pool("buses", trios.astype(float), np.add, 0.0)), 1.0)

        def curvature(z: Array) -> Array:
            return count * z**2 / 9 if self._objective == "vuf" else z

        def step(agent: int, above: float) -> list[float]:
            area, factor = region.areas[agent], self._network.reduced[agent].factor
            own = len(area.feeder.name)

            def impedance(nodes: Index) -> float:
                """The least of a bus's impedances: the zero-sequence one is unbounded where a winding floats."""
                block = factor.solve((np.arange(own)[:, None] == nodes).astype(complex))[nodes]
                return max(above + float(np.linalg.svd(block, compute_uv=False).min()), LEAST_IMPEDANCE)

            def at_bus(node: int) -> float:
                return impedance(np.flatnonzero(area.feeder.bus == area.feeder.bus[node]))

            z = np.array(at_bus(0))
            links[agent] = np.repeat([curvature(z), curvature(z) / z**2], 2 * area.inlets)
            units[agent] = curvature(np.array([at_bus(node) for node in area.inverters.bus]))
            return [impedance(nodes) for nodes in area.outlets]

        region.tree.down("impedance", step, 0.0)
        return [links[agent] for agent in region.areas], join([units[agent] for agent in region.areas])

    def _total(self, by_inverter: Array) -> float:
        return float(self.region.pool("step", self.region.at_buses(by_inverter), np.add, 0.0))

    def _differs(self, q: Array, other: Array) -> bool:
        return self._total(np.abs(q - other)) > 0
