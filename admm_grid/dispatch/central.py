"""The central reference: the whole feeder's problem in one interior-point solve."""

import numpy as np
from scipy import sparse

from admm_grid.arrays import Array
from admm_grid.interior_point import solve_qp
from agents.problem import AffineProblem, LocalProblem

TOLERANCE = 1e-11
# Of the limits that a trial solution passes, the worst so many join the problem.
LIMITS_AT_A_TIME = 100


def solve_centrally(problem: LocalProblem) -> dict[str, Array]:
    """The optimal variables by name."""
    x = _with_lazy_limits(problem) if isinstance(problem, AffineProblem) else _with_equations(problem)
    return {name: x[index] for name, index in problem.variables.items()}


def _with_equations(problem: LocalProblem) -> Array:
    weight = 2 * problem.weight / problem.weight.max()
    rows = sparse.vstack([problem.equations(), sparse.eye_array(problem.size)], format="csr")
    lower, upper = (np.r_[problem.right_side, side] for side in (problem.lower, problem.upper))
    return _minimize(sparse.diags_array(weight), -weight * problem.aim, rows, lower, upper)


def _with_lazy_limits(problem: AffineProblem) -> Array:
    """Every row is dense and few of them bind, so only those that a trial solution passes are imposed."""
    slope, offset = problem.condense()
    weighted = 2 * problem.weight * slope.T
    hessian, gradient = weighted @ slope, weighted @ (offset - problem.aim)
    # With a unit diagonal, the solver's absolute tolerances mean the same on any feeder.
    unit = 1 / np.sqrt(hessian.diagonal())
    hessian, gradient, slope = unit[:, None] * hessian * unit, unit * gradient, slope * unit
    lower, upper, imposed = problem.lower - offset, problem.upper - offset, np.arange(problem.size) < problem.free
    length = np.maximum(np.linalg.norm(slope, axis=1), TOLERANCE)
    while True:
        rows = sparse.csr_array(slope[imposed] / length[imposed, None])
        x = slope @ _minimize(hessian, gradient, rows, (lower / length)[imposed], (upper / length)[imposed])
        excess = np.where(imposed, 0.0, np.maximum(lower - x, x - upper))
        worst = np.argsort(-excess)[: min(LIMITS_AT_A_TIME, np.count_nonzero(excess > TOLERANCE))]
        if not len(worst):
            return x + offset
        imposed[worst] = True


def _minimize(hessian: Array, gradient: Array, rows: sparse.csr_array, lower: Array, upper: Array) -> Array:
    """minimize ½·xᵀHx + gᵀx subject to lower ≤ rows·x ≤ upper."""
    fixed = lower == upper
    above, below = np.isfinite(upper) & ~fixed, np.isfinite(lower) & ~fixed
    matrix = sparse.vstack([rows[fixed], rows[above], -rows[below]], format="csc")
    sides = np.concatenate([upper[fixed], upper[above], -lower[below]])
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), TOLERANCE)
    return np.array(solve_qp(hessian, gradient, matrix, sides, int(fixed.sum()), **tolerances).x)
