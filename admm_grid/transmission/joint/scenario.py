"""The scenario approach (eq. 21): every limit holds in every one of enough samples."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from admm_grid.arrays import Array, placement
from admm_grid.risk.margins import scenario_count
from admm_grid.risk.sampling import SamplePlan
from admm_grid.transmission.convex import generation_cost, minimize, within
from admm_grid.transmission.dc import ROUNDING
from admm_grid.transmission.grid import GridProblem, NoPlanError, Plan, Step
from admm_grid.transmission.joint.model import JointModel
from admm_grid.transmission.joint.samples import checked_draw

MOST_ROUNDS = 200


def solve(problem: GridProblem) -> Plan:
    """Few samples matter, so each round adds only the worst one of each limit that is still broken."""
    model, grid, risk = JointModel(problem), problem.grid, problem.risk
    if not model.spread:
        return model.certain_plan()
    decisions = len(model.nominal.p) * (1 if model.has_fixed_shares else 2)
    fewest = scenario_count(decisions, risk.epsilon, risk.confidence)
    draw = checked_draw(problem, problem.uncertainty.samples or fewest, fewest, "uncertainty.samples")
    infeasible = (
        f"No dispatch keeps every line and generator within its limits in all {draw.count:,} scenarios. "
        "The scenario approach is conservative: risk.method = 'joint' may still find one."
    )

    x, count = cp.Variable(len(model.start)), len(model.units)
    g, shares = x[:count], x[count:]
    p = model.outputs(0 * model.start)[0] + placement(model.units, len(model.nominal.p)) @ g
    cost = generation_cost(grid, p) + model.share_cost @ cp.square(shares)
    constraints = [model.balance @ x == model.balance @ model.start]
    constraints += within(model.offset + model.slope @ g, model.forecast_lower, model.forecast_upper)
    found, steps = model.start, list[Step]()
    rows, sides = np.empty((0, 2 * count)), np.empty(0)
    for _ in range(MOST_ROUNDS):
        excess, total = _worst(model, found, draw)
        broken = np.flatnonzero(excess > ROUNDING)
        steps.append(Step(model.cost(found), max(excess.max(), 0.0)))
        if not broken.size and len(steps) > 1:
            return replace(model.plan(found), steps=steps, details={"samples": draw.count})
        jacobian = model.jacobian(broken, total[broken])
        rows, sides = np.vstack([rows, jacobian]), np.r_[sides, jacobian @ found - excess[broken]]
        minimize(grid, cost, constraints + ([rows @ x <= sides] if sides.size else []), infeasible)
        found = x.value
    raise NoPlanError("iteration_limit", f"Scenarios were still being added after {MOST_ROUNDS} rounds.", steps)


def _worst(model: JointModel, x: Array, draw: SamplePlan) -> tuple[Array, Array]:
    """Each limit's largest excess, and the Ω of that sample."""
    worst, total = np.full(2 * len(model.offset), -np.inf), np.zeros(2 * len(model.offset))
    for scenarios in map(model.scenarios, model.grid.errors.blocks(draw)):
        excess = model.excess(x, scenarios)
        total = np.where(excess.max(axis=1) > worst, scenarios.total[excess.argmax(axis=1)], total)
        worst = np.maximum(worst, excess.max(axis=1))
    return worst, total
