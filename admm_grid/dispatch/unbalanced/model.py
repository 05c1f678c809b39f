"""The optimum of an unbalanced feeder on the full AC equations: solve the linearised areas, run the power flow, repeat.

The model has the AC network's values and slopes at the last set-points. Where they stop moving, they meet the AC
problem's own optimality conditions.
"""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from admm_grid.arrays import Array, Complex, Index, take
from admm_grid.dispatch.limits import Limits, bare_limits, idle_q
from admm_grid.dispatch.outcome import NO_EQUILIBRIUM, Dispatch, DispatchInputs, GaveUpError
from admm_grid.dispatch.solver import AreaSolver
from admm_grid.dispatch.unbalanced.area_model import AreaState, PhaseAreaModel
from admm_grid.dispatch.unbalanced.damping import Damping
from admm_grid.network.hosted import PhaseAreas
from admm_grid.powerflow.flow import settle
from admm_grid.powerflow.nodal import NodalFlow, NodalNetwork, admittance
from admm_grid.powerflow.unbalance import three_phase_buses
from agents.arrays import join
from agents.problem import AffineProblem

MOST_STEPS, MOST_HALVINGS = 100, 8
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
    def __init__(self, inputs: DispatchInputs, hosted: PhaseAreas, earlier: "UnbalancedModel | None" = None) -> None:
        self.inputs, self.hosted, self._network = inputs, hosted, cast(NodalNetwork, inputs.loop.flow)
        self._objective = inputs.solver.objective
        link_scales, curvature = self._scales()
        self._solver: AreaSolver = AreaSolver(inputs, lambda: link_scales, earlier._solver if earlier else None)
        self._damping = Damping(hosted, curvature)
        self._state: _State | None = self._flow_at(earlier._state.q) if earlier and earlier._state else None
        self._state = self._state or self._flow_at(idle_q(hosted.inverters))
        self._origins: dict[int, AreaState] = earlier._origins if earlier else {}
        if self._state and not self._origins:
            self._origins = self._points(self._state)

    def start(self) -> Limits:
        """No margins yet: they come from samples (Girigoudar et al., section III-C)."""
        return bare_limits(self.hosted, self.inputs.loop, np.zeros(len(self.hosted.feeder.name)))

    def predict(self, q: Array) -> tuple[Complex, Array]:
        is_current = self._state and not self.hosted.total("step", np.abs(q - self._state.q))
        state = self._state if is_current else self._flow_at(q)
        none = np.zeros(len(self.hosted.feeder.name), dtype=complex)
        return none, state.flow.squared_voltage()[:, 0] if state else np.full(len(none), np.nan)

    def solve(self, limits: Limits, accuracy: float) -> Dispatch:
        units = self.hosted.inverters
        plan = Dispatch("converged", idle_q(units), np.zeros(len(units.bus)), limits)
        lacking, deficit = limits.lacking(self.hosted)
        if deficit and self._state:
            return Dispatch("infeasible", self._state.q, plan.storage, limits, lacking, deficit)
        if accuracy > self.inputs.solver.tolerance:
            self._damping.forget()
        agreement, last_worst = accuracy, np.inf
        for _ in range(MOST_STEPS):
            before = self._state
            plan = self._solve_linearised(plan, agreement)
            self._state = after = self._step(before.q, plan.q) if before else None
            if not (before and after):
                continue
            excess = limits.excess(after.flow.squared_voltage()[:, 0], np.zeros(len(limits.u_min)))
            worst, widening = self.hosted.largest("violations", np.max(list(excess.values()), axis=0)), self._widening()
            doubt = self._doubt(before, after)
            if min(widening, worst) <= accuracy:
                if max(worst, doubt) <= accuracy:
                    return replace(plan, q=after.q)
            elif max(abs(worst - widening), abs(worst - last_worst)) <= SHORTFALL_PRECISION * worst + accuracy:
                # Duals as high as the price of slack would be a poor start for the next problem.
                self._solver.restart()
                unmet = {kind: amount > 0.9 * worst for kind, amount in excess.items()}
                return Dispatch("infeasible", after.q, plan.storage, limits, unmet, worst)
            agreement, last_worst = max(0.7 * agreement, 0.01 * accuracy), worst
        raise GaveUpError(plan, f"The set-points had not settled after {MOST_STEPS} linearisations.")

    def _solve_linearised(self, last: Dispatch, agreement: float) -> Dispatch:
        if not self._state:
            raise GaveUpError(last, NO_EQUILIBRIUM)
        limits, buses = last.limits, self.hosted.inverters.bus
        solved = self._solver.solve(self._problems(self._state, limits), agreement, lambda _: True)
        plan = replace(last, q=self._solver.values("q").clip(limits.q_min[buses], limits.highest_q[buses]))
        if not solved:
            raise GaveUpError(plan, self._solver.failure())
        return plan

    def _widening(self) -> float:
        """The most by which any area has widened its limits."""
        slack = dict(zip(self.hosted.areas, self._solver.values("slack").tolist(), strict=True))
        return self.hosted.tree.pool("slack", slack.__getitem__, max)

    def _doubt(self, before: _State, after: _State) -> float:
        """How far the cost may still be from the optimum, on the scale of the tolerance. The damping follows it."""
        step, scale = after.q - before.q, COST_TOLERANCES * max(after.cost, LEAST_COST[self._objective])
        held_back = self._damping.held_back(step)
        self._damping.adapt(step, held_back > self.inputs.solver.tolerance * scale)
        return max(abs(after.cost - self._solver.optimal_cost), held_back) / scale

    def _problems(self, state: _State, limits: Limits) -> list[AffineProblem]:
        hosted, points, problems = self.hosted, self._points(state), []
        for agent, area in hosted.areas.items():
            model = PhaseAreaModel(area, points[agent], self._origins[agent])
            model.minimize(self._objective)
            model.stay_near(self._damping.weights[hosted.inverter_spans[agent]])
            model.keep_within(take(limits, hosted.bus_spans[agent]))
            model.share_borders()
            problems.append(model.problem)
        return problems

    def _step(self, old: Array, new: Array) -> _State | None:
        """As far towards the new set-points as the power flow has a solution."""
        shares = 0.5 ** np.arange(MOST_HALVINGS)
        return next(filter(None, (self._flow_at(new - (1 - share) * (new - old)) for share in shares)), None)

    def _flow_at(self, q: Array) -> _State | None:
        hosted, network = self.hosted, self._network
        flow = network(hosted.loads.power[:, None])
        if settle(flow, (hosted.inverters.forecast + 1j * q)[:, None]).any():
            return None
        own = np.zeros(hosted.size)
        if self._objective == "vuf":
            own[three_phase_buses(hosted.feeder)] = flow.unbalance()[:, 0] ** 2
        else:
            own = (flow.voltage.conj() * (network.lossy @ flow.voltage)).real[:, 0]
        return _State(q, flow, float(hosted.tree.pool("cost", lambda agent: own[hosted.nodes[agent]].sum(), np.add)))

    def _points(self, state: _State) -> dict[int, AreaState]:
        hosted, points = self.hosted, {}
        injection = hosted.inverters.forecast + 1j * state.q

        def step(agent: int, from_children: list[Complex]) -> Complex:
            area, voltage = hosted.areas[agent], state.flow.voltage[hosted.nodes[agent], 0]
            inflow = admittance(area.entries, len(voltage))[len(area.feeder.name) :] @ voltage
            outflow = np.concatenate([np.zeros(0, dtype=complex), *from_children])
            points[agent] = AreaState(voltage, injection[hosted.inverter_spans[agent]], inflow, outflow)
            return inflow

        hosted.tree.up("current", step)
        return points

    def _scales(self) -> tuple[list[Array], Array]:
        """Each link's natural penalties and each inverter's curvature, from the impedance z up to the source.

        A current I moves the voltage by z·I, and costs about z·I² of losses or (z·I/3)² of VUF² at half the buses.
        """
        hosted, links, units = self.hosted, {}, {}
        trios = np.isin(np.arange(len(hosted.feeder.name)), three_phase_buses(hosted.feeder))
        count = max(float(hosted.pool("buses", trios.astype(float), np.add, 0.0)), 1.0)

        def curvature(z: Array) -> Array:
            return count * z**2 / 9 if self._objective == "vuf" else z

        def step(agent: int, above: float) -> list[float]:
            area, factor = hosted.areas[agent], self._network.reduced[agent].factor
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

        hosted.tree.down("impedance", step, 0.0)
        return [links[agent] for agent in hosted.areas], join([units[agent] for agent in hosted.areas])
