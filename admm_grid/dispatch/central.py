"""The central reference: the whole feeder's problem in one interior-point solve."""

import numpy as np
from scipy import sparse

from admm_grid.arrays import Array
from admm_grid.errors import ConvergenceError
from agents.problem import LocalProblem

TOLERANCE = 1e-11


def solve_centrally(problem: LocalProblem) -> dict[str, Array]:
    """The optimal variables by name."""
    import clarabel

    identity = sparse.eye_array(problem.size, format="csr")
    fixed = problem.lower == problem.upper
    above, below = np.isfinite(problem.upper) & ~fixed, np.isfinite(problem.lower) & ~fixed
    rows = sparse.vstack([problem.equations(), identity[fixed], identity[above], -identity[below]], format="csc")
    sides = np.concatenate([problem.right_side, problem.upper[fixed], problem.upper[above], -problem.lower[below]])
    inequalities = int(above.sum() + below.sum())
    cones = [clarabel.ZeroConeT(len(sides) - inequalities), clarabel.NonnegativeConeT(inequalities)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = TOLERANCE
    weight = 2 * problem.weight / problem.weight.max()
    hessian = sparse.diags_array(weight, format="csc")
    answer = clarabel.DefaultSolver(hessian, -weight * problem.aim, rows, sides, cones, settings).solve()
    if answer.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        raise ConvergenceError(f"The central solver ended with '{answer.status}'.")
    x = np.array(answer.x)
    return {name: x[index] for name, index in problem.variables.items()}
