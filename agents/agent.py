"""One agent: its local step of ADMM, solved by its own OSQP instance."""

import numpy as np
import osqp
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dtrtri

from agents.arrays import Array
from agents.problem import LocalProblem

OSQP_SETTINGS = {
    # Far below the consensus tolerance, or the penalties would adapt to solver noise.
    "eps_abs": 1e-10,
    "eps_rel": 1e-10,
    # Feasibility is established before the agents start; a thin feasible set must not pass for an empty one.
    "eps_prim_inf": 1e-13,
    "check_dualgap": False,
    "check_termination": 5,
    # By iteration count, never by time, so that runs repeat.
    "adaptive_rho_interval": 25,
    "max_iter": 100_000,
    "rho": 1.0,
    # The problem arrives scaled.
    "scaling": 0,
    "verbose": False,
}
# Keeps the factorization positive when the penalties dwarf the cost.
JITTER = 1e-13
# A bound on a variable that moves less than this with every free one is not the agent's to meet.
IMMOVABLE = 1e-12


class LocalSolveError(RuntimeError):
    """OSQP gave no solution to an agent's problem."""


class Agent:
    """minimize cost(x) + Σ ρ/2·(copy − target)² within the agent's own limits (Hassan et al., eq. 24).

    The target is the global value less dual/ρ. Without the states, and in coordinates η where the Hessian is the
    identity, the step projects the point `pull`·(target, 1) onto `lower` ≤ `rows`·η ≤ `upper`. That form is well
    scaled whatever the feeder's impedances and the penalties are.
    """

    def __init__(self, problem: LocalProblem) -> None:
        self.shared = np.concatenate([np.arange(0), *problem.shared])
        self.limited = np.flatnonzero(np.isfinite(problem.lower) | np.isfinite(problem.upper))
        self._solver: osqp.OSQP | None = None
        self.pose(problem)

    def pose(self, problem: LocalProblem) -> None:
        """Take a problem with the same variables and new numbers. `penalize` must follow."""
        self.problem = problem
        self.condensed = condensed = problem.condense()
        weighted = 2 * problem.weight * condensed.slope.T
        self._hessian = weighted @ condensed.slope
        self._descent = weighted @ (problem.aim - condensed.offset)
        self._copies, self._copy_offset = condensed.slope[self.shared], condensed.offset[self.shared]
        self._limits, offset = condensed.slope[self.limited], condensed.offset[self.limited]
        self._lower, self._upper = problem.lower[self.limited] - offset, problem.upper[self.limited] - offset
        immovable = np.abs(self._limits).max(axis=1, initial=0.0) < IMMOVABLE
        self._limits[immovable], self._lower[immovable], self._upper[immovable] = 1.0, -np.inf, np.inf

    def penalize(self, penalties: Array) -> None:
        pulled = self._copies.T * penalties
        hessian = self._hessian + pulled @ self._copies
        hessian.flat[:: len(hessian) + 1] *= 1 + JITTER
        factor, failed = dpotrf(hessian)
        if failed:
            raise LocalSolveError("its cost is not strictly convex")
        self.basis: Array = dtrtri(factor)[0]
        self.pull = self.basis.T @ np.column_stack([pulled, self._descent - pulled @ self._copy_offset])
        rows = self._limits @ self.basis
        length = np.sqrt(np.einsum("ij,ij->i", rows, rows))
        self.rows, self.lower, self.upper = rows / length[:, None], self._lower / length, self._upper / length
        self._solver_is_current = False

    def solve(self, targets: Array) -> tuple[Array, Array]:
        """The free variables, and the multiplier of each limit: positive at its upper end, negative at its lower."""
        linear = -(self.pull[:, :-1] @ targets + self.pull[:, -1])
        if not np.isfinite(linear).all():
            raise LocalSolveError("its data are not finite")
        solver = self._current_solver()
        solver.update(q=linear)
        answer = solver.solve(raise_error=False)
        if answer.info.status_val == osqp.SolverStatus.OSQP_SIGINT:
            raise KeyboardInterrupt
        if answer.info.status_val not in (osqp.SolverStatus.OSQP_SOLVED, osqp.SolverStatus.OSQP_SOLVED_INACCURATE):
            raise LocalSolveError(f"OSQP ended with '{answer.info.status}'")
        return self.basis @ answer.x, answer.y

    def _current_solver(self) -> osqp.OSQP:
        if self._solver is not None and self._solver_is_current:
            return self._solver
        # OSQP only prints on crossed bounds, and then answers the previous problem.
        if not (self.lower <= self.upper).all():
            raise LocalSolveError("a lower limit lies above its upper limit")
        height, width = self.rows.shape
        values = self.rows.ravel(order="F")
        if self._solver is None:
            # The pattern is kept dense, so that later rows always fit it.
            starts = np.arange(width + 1, dtype=np.int32)
            rows = sparse.csc_matrix(
                (values, np.tile(np.arange(height, dtype=np.int32), width), starts * height), shape=(height, width)
            )
            identity = sparse.csc_matrix((np.ones(width), starts[:-1], starts), shape=(width, width))
            self._solver = osqp.OSQP(algebra="builtin")
            self._solver.setup(identity, np.zeros(width), rows, self.lower, self.upper, **OSQP_SETTINGS)
        else:
            self._solver.update(Ax=values, l=self.lower, u=self.upper)
        self._solver_is_current = True
        return self._solver
