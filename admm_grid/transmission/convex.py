"""What the convex models share: generator costs as CVXPY expressions, and the solve."""

import warnings
from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from admm_grid.arrays import Array
from admm_grid.errors import InputError
from admm_grid.transmission.grid import Grid, NoPlanError


def generation_cost(grid: Grid, p: cp.Expression, q: cp.Expression | None = None) -> cp.Expression:
    """Without `q`, the cost of reactive power is left out."""
    costs, output = grid.operating.costs, p if q is None else cp.hstack([p, q])
    terms = costs.polynomial[: output.size]
    lowest = np.r_[grid.operating.p_min, grid.operating.q_min][: output.size]
    concave = (terms[:, 2:] < 0).any(axis=1) | (terms[:, 3::2].any(axis=1) & (lowest < 0))
    if concave.any():
        bus = grid.network.buses.name[grid.network.generators.bus[concave.argmax() % p.size]]
        raise InputError(
            f"{grid.network.name}: the cost of the generator at bus {bus} is not convex; use the ac model."
        )
    total = terms[:, 0].sum() + terms[:, 1] @ output
    for degree in range(2, terms.shape[1]):
        if (rows := np.flatnonzero(terms[:, degree])).size:
            total += terms[rows, degree] @ cp.power(output[rows], degree)
    for row in np.unique(costs.piece_output[costs.piece_output < output.size]):
        own = costs.piece_output == row
        total += cp.max(costs.piece_slope[own] * output[row] + costs.piece_offset[own])
    return total


def cost_scale(grid: Grid) -> float:
    """The largest cost coefficient. Solvers get the cost divided by it."""
    costs = grid.operating.costs
    return float(np.abs(np.r_[costs.polynomial[:, 1:].ravel(), costs.piece_slope]).max(initial=0.0)) or 1.0


def within(value: cp.Expression, lower: Array, upper: Array) -> list[cp.Constraint]:
    """The finite ones of these bounds."""
    low, high = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
    return [value[low] >= lower[low]] * bool(low.size) + [value[high] <= upper[high]] * bool(high.size)


def minimize(grid: Grid, cost: cp.Expression, constraints: Sequence[cp.Constraint], infeasible: str) -> float:
    """Solve with Clarabel and return the cost. Raises `NoPlanError`, with the message `infeasible` if that is why."""
    problem = cp.Problem(cp.Minimize(cost / cost_scale(grid)), list(constraints))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        raise NoPlanError("iteration_limit", "Clarabel did not converge.") from None
    if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        raise NoPlanError("infeasible", infeasible)
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise NoPlanError("iteration_limit", f"Clarabel ended with '{problem.status}'.")
    return float(cost.value)
