"""How far a plan falls short of its promise in the AC network."""

import numpy as np

from admm_grid.arrays import Array
from admm_grid.risk.sampling import SamplePlan
from admm_grid.risk.tuning import RateTarget
from admm_grid.transmission.ac_response import AcResponse, excesses
from admm_grid.transmission.dc import ROUNDING
from admm_grid.transmission.grid import Grid, GridProblem, NoPlanError, Plan


def worst_excess(grid: Grid, plan: Plan) -> float:
    """At the forecast, in pu or radians."""
    limits, branches = grid.operating, grid.network.branches
    across = np.angle(plan.voltage[branches.start] / plan.voltage[branches.end])
    passed = excesses(grid, plan.p[:, None], plan.q[:, None], plan.voltage[:, None]).values()
    return max(float(x.max(initial=0.0)) for x in (*passed, limits.angle_min - across, across - limits.angle_max))


def shortfalls(problem: GridProblem, plan: Plan, draw: SamplePlan) -> dict[str, Array]:
    """How much further from each limit the plan should be, with the axes side and element.

    It is 0 until a rate passes ε, and then aims a standard error below, so that the next check does not ask again.
    """
    grid, epsilon = problem.grid, problem.risk.epsilon
    for_units = problem.settings.generator_epsilon or epsilon
    # Active outputs are linear in the errors, but for the slack's: a rate just above ε is the samples' noise.
    ranks = {"p": _ranks(for_units, draw.count, tolerated=2.0), "q": _ranks(for_units, draw.count)}
    ranks |= dict.fromkeys(("v", "line"), _ranks(epsilon, draw.count))
    response, largest = AcResponse(grid, plan), dict[str, Array]()
    for errors in grid.errors.blocks(draw):
        p, q, voltage = response.flows(errors)
        for kind, excess in excesses(grid, p, q, voltage).items():
            # Only the tail is kept. NaN, a sample with no power flow, sorts last: it is the worst.
            both = np.concatenate([largest.get(kind, excess[..., :0]), excess], axis=-1)
            largest[kind] = np.sort(both, axis=-1)[..., -1 - ranks[kind][1] :].copy()
    if np.isnan(largest["v"][..., -1 - ranks["v"][0]]).any():
        message = f"The AC power flow has no solution in about {epsilon:g} of the forecast errors or more."
        raise NoPlanError("infeasible", message, plan.steps)
    return {
        kind: np.nan_to_num(np.where(largest[kind][..., -1 - most] > ROUNDING, largest[kind][..., -1 - aim], 0.0))
        for kind, (aim, most) in ranks.items()
    }


def _ranks(epsilon: float, samples: int, tolerated: float = 0.0) -> tuple[int, int]:
    """How many samples should lie beyond a limit, and how many may. `tolerated` is in standard errors."""
    target = RateTarget(epsilon, samples)
    return target.beyond(-1), target.beyond(tolerated)
