"""The optimum of a balanced feeder's linear model within given limits."""

import numpy as np

from admm_grid.arrays import Array, Complex, take
from admm_grid.dispatch.balanced.area_model import area_problem, natural_penalties
from admm_grid.dispatch.balanced.feasibility import find_shortfall
from admm_grid.dispatch.limits import Limits, linear_limits
from admm_grid.dispatch.outcome import Dispatch, DispatchInputs, GaveUpError
from admm_grid.dispatch.solver import AreaSolver
from admm_grid.network.hosted import RadialAreas
from admm_grid.powerflow.lindistflow import dispatched_flow, linear_losses
from admm_grid.risk.deviations import linear_deviations

# The losses must be within this many tolerances, relative, of the optimum; tiny losses count as LEAST_LOSSES.
LOSS_TOLERANCES, LEAST_LOSSES = 5, 1e-3


class BalancedModel:
    def __init__(self, inputs: DispatchInputs, hosted: RadialAreas, earlier: "BalancedModel | None" = None) -> None:
        self.inputs, self.hosted = inputs, hosted
        self._solver: AreaSolver = AreaSolver(
            inputs, lambda: natural_penalties(hosted), earlier._solver if earlier else None
        )
        self._active_flow = dispatched_flow(hosted, np.zeros(len(hosted.inverters.bus)))[0].real

    def start(self) -> Limits:
        inputs, errors = self.inputs, self.inputs.draw.settings
        spread = linear_deviations(self.hosted, errors)
        return linear_limits(self.hosted, inputs.loop, self._active_flow, spread, errors.pv_sigma, inputs.risk)

    def predict(self, q: Array) -> tuple[Complex, Array]:
        return dispatched_flow(self.hosted, q)

    def solve(self, limits: Limits, accuracy: float) -> Dispatch:
        hosted, buses = self.hosted, self.hosted.inverters.bus
        idle = np.zeros(len(buses))
        if short := find_shortfall(hosted, self._active_flow, limits):
            return Dispatch("infeasible", short.q, idle, limits, short.unmet, short.widening)

        def set_points() -> Array:
            return self._solver.values("q").clip(limits.q_min[buses], limits.highest_q[buses])

        def accept(optimal_cost: float) -> bool:
            """Small gaps on many links add up, so the set-points themselves are put to the test."""
            flow, u = dispatched_flow(hosted, set_points())
            own = [np.max(list(limits.excess(u, flow.imag).values()), initial=0.0), linear_losses(hosted.feeder, flow)]
            excess, losses = hosted.tree.world.stack(np.array(own)).T
            error = abs(losses.sum() - optimal_cost) / max(losses.sum(), LEAST_LOSSES)
            return bool(max(excess.max(), error / LOSS_TOLERANCES) <= accuracy)

        parts = zip(hosted.areas.values(), hosted.bus_spans.values(), strict=True)
        problems = [area_problem(area, self._active_flow[span], take(limits, span)) for area, span in parts]
        solved = self._solver.solve(problems, accuracy, accept)
        plan = Dispatch("converged", set_points(), idle, limits)
        if not solved:
            raise GaveUpError(plan, self._solver.failure())
        return plan
