"""The central reference: the whole feeder's problem in one interior-point solve."""

import numpy as np
from scipy import sparse

from admm_grid.arrays import Array
from agents.arrays import join
from agents.local.direct import TOLERANCE, minimize_within, solve_sparse
from agents.local.problem import AffineProblem, LocalProblem

# Of the limits that a trial solution passes, the worst so many join the problem.
LIMITS_AT_A_TIME = 100
NEAR, FAR = 1e-3, 1e-2


def solve_centrally(problem: LocalProblem, near: dict[str, Array] | None = None) -> dict[str, Array]:
    """The optimal variables by name. A solution `near` it hints at the limits that matter."""
    near = near or {}
    x = _with_lazy_limits(problem, near) if isinstance(problem, AffineProblem) else _with_equations(problem, near)
    return {name: x[index] for name, index in problem.variables.items()}


def _with_equations(problem: LocalProblem, near: dict[str, Array]) -> Array:
    """Limits that a solution nearby was far from are left out, unless the answer passes one."""
    curvature, before = 2 * problem.weight, join(list(near.values()))
    if len(before) == problem.size:
        is_far = (np.minimum(problem.upper - before, before - problem.lower) > FAR) & (problem.inverse_weight > 0)
        lower, upper = np.where(is_far, -np.inf, problem.lower), np.where(is_far, np.inf, problem.upper)
        x = solve_sparse(problem, curvature, problem.descent, lower, upper)
        if (x == x.clip(problem.lower, problem.upper))[is_far].all():
            return x
    return solve_sparse(problem, curvature, problem.descent, problem.lower, problem.upper)


def _with_lazy_limits(problem: AffineProblem, near: dict[str, Array]) -> Array:
    """Every row is dense and few of them bind, so only those that a trial solution passes are imposed."""
    slope, offset = problem.condense()
    weighted = 2 * problem.weight * slope.T
    hessian, gradient = weighted @ slope, weighted @ (offset - problem.aim) + problem.price @ slope
    # With a unit diagonal, the solver's absolute tolerances mean the same on any feeder.
    unit = 1 / np.sqrt(hessian.diagonal())
    hessian, gradient, slope = unit[:, None] * hessian * unit, unit * gradient, slope * unit
    lower, upper, imposed = problem.lower - offset, problem.upper - offset, np.arange(problem.size) < problem.free
    for name, index in problem.variables.items():
        if len(before := near.get(name, ())) == len(index):
            room = np.minimum(problem.upper[index] - before, before - problem.lower[index])
            tightest = np.argsort(room)[:LIMITS_AT_A_TIME]
            imposed[index[tightest[room[tightest] < NEAR]]] = True
    length = np.maximum(np.sqrt(np.einsum("ij,ij->i", slope, slope) + problem.inverse_weight), TOLERANCE)
    while True:
        rows = sparse.csr_array(slope[imposed] / length[imposed, None])
        bounds = (side[imposed] for side in (lower / length, upper / length, problem.inverse_weight / length**2))
        x = slope @ minimize_within(hessian, gradient, rows, *bounds)
        excess = np.where(imposed, 0.0, np.maximum(lower - x, x - upper))
        batch = max(LIMITS_AT_A_TIME, imposed.sum() - problem.free)
        worst = np.argsort(-excess)[: min(batch, np.count_nonzero(excess > TOLERANCE))]
        if not len(worst):
            return x + offset
        imposed[worst] = True
