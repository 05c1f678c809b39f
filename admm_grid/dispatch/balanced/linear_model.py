"""The optimum of a radial feeder in the paper's linear model, in one solve."""

from dataclasses import replace

import numpy as np

from admm_grid.arrays import Array
from admm_grid.dispatch.balanced.feasibility import find_shortfall
from admm_grid.dispatch.balanced.lindistflow import area_problem, natural_penalties
from admm_grid.dispatch.bounds import Limits, gaussian_outputs, limits_within, worst_by_agent
from admm_grid.dispatch.outcome import Dispatch, DispatchInputs, GaveUpError
from admm_grid.dispatch.solver import AreaSolver
from admm_grid.network.hosted import RadialAreas
from admm_grid.powerflow.lindistflow import dispatched_flow, fixed_demand
from admm_grid.risk.deviations import linear_deviations
from admm_grid.risk.margins import TwoSided, signed_root
from admm_grid.risk.methods import moment_rule

# The losses must be within this many tolerances, relative, of the optimum; tiny losses count as LEAST_LOSSES.
LOSS_TOLERANCES, LEAST_LOSSES = 5, 1e-3


class LinearModel:
    """An `ExactModel`. It copies two values on each link where `DistFlow` copies three, and can prove infeasibility."""

    def __init__(self, inputs: DispatchInputs, hosted: RadialAreas, earlier: AreaSolver | None) -> None:
        self.inputs, self.hosted, self._rated = inputs, hosted, np.isfinite(hosted.feeder.rating)
        self.solver = AreaSolver(inputs, lambda: natural_penalties(hosted), earlier)

    def solve(self, limits: Limits, tolerance: float) -> Dispatch:
        hosted, tolerance = self.hosted, max(tolerance, self.inputs.solver.tolerance)
        plan = replace(Dispatch.idle(hosted, limits), p=hosted.inverters.output + limits.p_shift)
        active_flow, most_flow = _active_flow(hosted, plan.p), np.full(len(self._rated), np.inf)
        most_flow[self._rated] = signed_root(limits.loading * np.abs(limits.loading) - active_flow[self._rated] ** 2)
        if not self.solver.fixed_iterations and (closest := find_shortfall(hosted, plan, active_flow, most_flow)):
            return closest

        def set_points() -> Array:
            return self.solver.values("q").clip(limits.q_min, limits.highest_q)

        def accept(optimal_cost: float) -> bool:
            """Small gaps on many links add up, so the set-points themselves are put to the test."""
            flow, u = dispatched_flow(hosted, plan.p + 1j * set_points())
            excess = worst_by_agent(hosted, limits.excess(u, np.abs(flow[self._rated])))
            own_losses = hosted.by_agent("bus", hosted.feeder.resistance * np.abs(flow) ** 2, np.add)
            worst, losses = hosted.tree.agree("acceptance", [excess], [own_losses])
            return max(worst, abs(losses - optimal_cost) / max(losses, LEAST_LOSSES) / LOSS_TOLERANCES) <= tolerance

        problems = [
            area_problem(hosted.areas[agent], active_flow[buses], limits.of(hosted, agent), most_flow[buses])
            for agent, buses in hosted.bus_spans.items()
        ]
        solved = self.solver.solve(problems, tolerance, accept)
        plan = replace(plan, q=set_points())
        if not solved:
            raise GaveUpError(plan, self.solver.failure())
        return plan


def linear_limits(inputs: DispatchInputs, hosted: RadialAreas) -> Limits:
    """Margins from the linear model's exact standard deviations, with every policy idle."""
    errors, loop, rule = inputs.draw.settings, inputs.loop, moment_rule(inputs.risk)
    limits = limits_within(
        loop, gaussian_outputs(hosted.inverters, errors.pv_sigma, moment_rule(inputs.risk.for_inverters))
    )
    if not rule.factor:
        return limits
    sigma, rated = linear_deviations(hosted, errors), np.isfinite(hosted.feeder.rating)
    margin = rule.margin(sigma.u, loop.width)
    limits = replace(limits, u_min=loop.u_min + margin, u_max=loop.u_max - margin)
    if not hosted.largest("variance", "bus", rated.astype(float)):
        return limits
    active = _active_flow(hosted, hosted.inverters.output)[rated]
    # Without a distribution, Chebyshev's bound on P and on Q takes half of ε each.
    factor = np.sqrt(2 * (1 + rule.factor**2)) if isinstance(rule, TwoSided) else rule.factor
    room = signed_root(loop.rating**2 - (np.abs(active) + factor * sigma.p[rated]) ** 2) - factor * sigma.q[rated]
    loading = signed_root(active**2 + room * np.abs(room))
    return replace(limits, loading=loading)


def _active_flow(hosted: RadialAreas, output: Array) -> Array:
    return hosted.sum_below("flow", fixed_demand(hosted.feeder).real - hosted.at_buses(output))
