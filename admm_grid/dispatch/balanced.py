"""The optimum of a balanced feeder's linear model within given limits."""

import numpy as np

from admm_grid.arrays import Array, Complex, take
from admm_grid.dispatch.area_model import area_problem, natural_penalties
from admm_grid.dispatch.feasibility import find_shortfall
from admm_grid.dispatch.limits import Limits, linear_limits
from admm_grid.dispatch.outcome import Dispatch, GaveUpError, Task
from admm_grid.dispatch.solver import Solver
from admm_grid.network.region import Region
from admm_grid.powerflow.lindistflow import dispatched_flow, linear_losses
from admm_grid.risk.spread import linear_spread

# The losses must be within this many tolerances, relative, of the optimum; tiny losses count as LEAST_LOSSES.
LOSS_TOLERANCES, LEAST_LOSSES = 5, 1e-3


class BalancedModel:
    def __init__(self, task: Task, region: Region, earlier: "BalancedModel | None" = None) -> None:
        self.task, self.region = task, region
        self._solver: Solver = Solver(task, lambda: natural_penalties(region), earlier._solver if earlier else None)
        self._active_flow = dispatched_flow(region, np.zeros(len(region.inverters.bus)))[0].real

    def start(self) -> Limits:
        task, errors = self.task, self.task.draw.settings
        spread = linear_spread(self.region, errors)
        return linear_limits(self.region, task.trial, self._active_flow, spread, errors.pv_sigma, task.risk)

    def predict(self, q: Array) -> tuple[Complex, Array]:
        return dispatched_flow(self.region, q)

    def solve(self, limits: Limits, accuracy: float) -> Dispatch:
        region, buses = self.region, self.region.inverters.bus
        idle = np.zeros(len(buses))
        if short := find_shortfall(region, self._active_flow, limits):
            return Dispatch("infeasible", short.q, idle, limits, short.unmet, short.widening)

        def set_points() -> Array:
            return self._solver.values("q").clip(limits.q_min[buses], limits.highest_q[buses])

        def accept(optimal_cost: float) -> bool:
            """Small gaps on many links add up, so the set-points themselves are put to the test."""
            flow, u = dispatched_flow(region, set_points())
            own = [np.max(list(limits.excess(u, flow.imag).values()), initial=0.0), linear_losses(region.feeder, flow)]
            excess, losses = region.tree.world.stack(np.array(own)).T
            error = abs(losses.sum() - optimal_cost) / max(losses.sum(), LEAST_LOSSES)
            return bool(max(excess.max(), error / LOSS_TOLERANCES) <= accuracy)

        spans = region.bus_spans
        problems = [
            area_problem(area, self._active_flow[spans[a]], take(limits, spans[a])) for a, area in region.areas.items()
        ]
        solved = self._solver.solve(problems, accuracy, accept)
        plan = Dispatch("converged", set_points(), idle, limits)
        if not solved:
            raise GaveUpError(plan, self._solver.failure())
        return plan
