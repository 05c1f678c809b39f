"""One dispatch of a feeder: margins, a test of feasibility, then the agents or the central solver."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from admm_grid.arrays import Array, Mask, take
from admm_grid.dispatch.area_model import area_problem, natural_penalties
from admm_grid.dispatch.central import solve_centrally
from admm_grid.dispatch.feasibility import find_shortfall
from admm_grid.dispatch.limits import Limits, gaussian_limits
from admm_grid.dispatch.settings import SolverSettings
from admm_grid.network.region import Region
from admm_grid.powerflow.lindistflow import dispatched_flow, linear_losses
from admm_grid.risk.settings import RiskSettings, UncertaintySettings
from agents import Iteration
from agents.arrays import join
from agents.consensus import Consensus

Status = Literal["converged", "iteration_limit", "infeasible"]


@dataclass(frozen=True)
class Dispatch:
    """The outcome for the buses of one region."""

    status: Status
    q: Array
    limits: Limits
    unmet: dict[str, Mask] = field(default_factory=dict)


def dispatch(
    region: Region,
    errors: UncertaintySettings,
    risk: RiskSettings,
    solver: SolverSettings,
    observe: Callable[[Iteration], None],
) -> Dispatch:
    active_flow = dispatched_flow(region, np.zeros(len(region.inverters.bus)))[0].real
    limits = gaussian_limits(region, active_flow, errors, risk)
    if shortfall := find_shortfall(region, active_flow, limits):
        return Dispatch("infeasible", shortfall.q, limits, shortfall.unmet)
    spans = region.bus_spans
    problems = [area_problem(area, active_flow[spans[a]], take(limits, spans[a])) for a, area in region.areas.items()]
    if solver.method == "central":
        return Dispatch("converged", solve_centrally(problems[0])["q"], limits)

    world = region.tree.world
    agents = Consensus(
        region.tree, problems, natural_penalties(region), None if solver.penalty == "auto" else solver.penalty
    )
    tolerance = solver.tolerance
    while True:
        agreed = agents.run(tolerance, solver.max_iterations, observe)
        q = join([agents.solution(position)["q"] for position in range(len(problems))])
        if not agreed:
            return Dispatch("iteration_limit", q, limits)
        # Small gaps on many links add up, so the set-points themselves must meet the limits.
        flow, u = dispatched_flow(region, q)
        excess = max(world.gather(np.max(list(limits.excess(u, flow.imag).values()), initial=0.0)))
        losses = sum(world.gather(linear_losses(region.feeder, flow)))
        if excess <= solver.tolerance and abs(losses - agents.optimal_cost) <= 5 * solver.tolerance * max(losses, 1e-3):
            return Dispatch("converged", q, limits)
        tolerance /= 2
