"""Quadratic programs by Clarabel."""

from typing import Any

import numpy as np
from scipy import sparse

from agents.arrays import Array
from agents.errors import ConvergenceError
from agents.local.problem import LocalProblem

# As tight as the local steps by OSQP.
TOLERANCE = 1e-11
# Clarabel can stall where soft limits are far out of reach. Less regularization, or shorter steps, get it going.
ATTEMPTS: tuple[dict[str, float], ...] = ({}, {"static_regularization_constant": 1e-11}, {"max_step_fraction": 0.9})


def solve_qp(hessian: Array, linear: Array, rows: sparse.csc_array, sides: Array, equations: int, **own: Any) -> Any:
    """Clarabel's answer to: minimize ½·xᵀHx + linear·x subject to rows·x ≤ sides, with equality in the first rows."""
    import clarabel

    cones = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(len(sides) - equations)]
    for attempt in ATTEMPTS:
        settings = clarabel.DefaultSettings()
        for name, value in ({"verbose": False, "max_threads": 1} | attempt | own).items():
            setattr(settings, name, value)
        solver = clarabel.DefaultSolver(sparse.triu(hessian, format="csc"), linear, rows, sides, cones, settings)
        answer = solver.solve()
        status = clarabel.SolverStatus
        if answer.status in (status.Solved, status.AlmostSolved):
            return answer
        if answer.status not in (status.InsufficientProgress, status.NumericalError, status.MaxIterations):
            break
    raise ConvergenceError(f"Clarabel ended with '{answer.status}'.")


def minimize_within(
    hessian: Array, gradient: Array, rows: sparse.csr_array, lower: Array, upper: Array, inverse_weight: Array
) -> Array:
    """minimize ½·xᵀHx + gᵀx + ½·sᵀs subject to lower ≤ rows·x − √inverse_weight·s ≤ upper."""
    soft = np.flatnonzero((inverse_weight > 0) & np.isfinite(np.minimum(upper, -lower)))
    rows = sparse.hstack(
        [rows, sparse.eye_array(len(inverse_weight), format="csc")[:, soft] * -np.sqrt(inverse_weight[soft])],
        format="csr",
    )
    fixed = lower == upper
    above = np.isfinite(upper) & ~fixed
    below = np.isfinite(lower) & ~fixed
    matrix = sparse.vstack([rows[fixed], rows[above], -rows[below]], format="csc")
    sides = np.concatenate([upper[fixed], upper[above], -lower[below]])
    quadratic = sparse.block_diag([sparse.csc_array(hessian), sparse.eye_array(len(soft))])
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), TOLERANCE)
    answer = solve_qp(quadratic, np.pad(gradient, (0, len(soft))), matrix, sides, int(fixed.sum()), **tolerances)
    return np.array(answer.x[: len(gradient)])


def solve_sparse(problem: LocalProblem, curvature: Array, descent: Array, lower: Array, upper: Array) -> Array:
    """minimize ½·Σ curvature·x² − descent·x within a problem's equations and these bounds."""
    scale = problem.weight.max()
    rows = sparse.vstack([problem.equations(), sparse.eye_array(problem.size)], format="csr")
    lower, upper = (np.r_[problem.right_side, side] for side in (lower, upper))
    inverse_weight = np.r_[np.zeros_like(problem.right_side), scale * problem.inverse_weight]
    return minimize_within(sparse.diags_array(curvature / scale), -descent / scale, rows, lower, upper, inverse_weight)
