"""Quadratic programs in one piece, by Clarabel."""

from typing import Any

from scipy import sparse

from admm_grid.arrays import Array
from admm_grid.errors import ConvergenceError


def solve_qp(hessian: Array, linear: Array, rows: sparse.csc_array, sides: Array, equations: int, **own: Any) -> Any:
    """Clarabel's answer to: minimize ½·xᵀHx + linear·x subject to rows·x ≤ sides, with equality in the first rows."""
    import clarabel

    settings = clarabel.DefaultSettings()
    for name, value in ({"verbose": False, "max_threads": 1} | own).items():
        setattr(settings, name, value)
    cones = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(len(sides) - equations)]
    answer = clarabel.DefaultSolver(sparse.triu(hessian, format="csc"), linear, rows, sides, cones, settings).solve()
    if answer.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        raise ConvergenceError(f"Clarabel ended with '{answer.status}'.")
    return answer
