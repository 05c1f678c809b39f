"""One agent: its local step of ADMM, solved by its own OSQP instance."""

import numpy as np
import osqp
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dtrtri

from agents.arrays import Array
from agents.problem import LocalProblem

OSQP_SETTINGS = {
    # Far below the consensus tolerance, or the penalties would adapt to solver noise.
    "eps_abs": 1e-11,
    "eps_rel": 1e-11,
    # Feasibility is established before the agents start; a thin feasible set must not pass for an empty one.
    "eps_prim_inf": 1e-13,
    "check_dualgap": False,
    "check_termination": 5,
    # By iteration count, never by time, so that runs repeat.
    "adaptive_rho_interval": 25,
    "max_iter": 2000,
    "rho": 1.0,
    # The problem arrives scaled.
    "scaling": 0,
    "verbose": False,
}
# Keeps the factorization positive when the penalties dwarf the cost.
JITTER = 1e-15
# A bound on a variable that moves less than this with every free one is not the agent's to meet.
IMMOVABLE = 1e-12
# Limits are taken to contradict each other if meeting them means going this many times as far as the worst is passed.
FARTHEST = 1e8


class LocalSolveError(RuntimeError):
    """An agent's problem has no solution."""


class Agent:
    """minimize cost(x) + Σ ρ/2·(copy − target)² within the agent's own limits (Hassan et al., eq. 24).

    The target is the global value less dual/ρ. In the free variables ξ, with copies C·ξ + c and the pulls
    w = ρ·(target − c), that is: minimize ½·ξᵀ(H + CᵀρC)·ξ − (descent + Cᵀw)ᵀξ subject to lower ≤ limits·ξ ≤ upper.
    """

    def __init__(self, problem: LocalProblem) -> None:
        self.shared = np.concatenate([np.arange(0), *problem.shared])
        self.limited = np.flatnonzero(np.isfinite(problem.lower) | np.isfinite(problem.upper))
        self._solver: osqp.OSQP | None = None
        self.pose(problem)

    def pose(self, problem: LocalProblem) -> None:
        """Take a problem with the same variables and new numbers. `penalize` must follow."""
        self.problem = problem
        self.slope, self.offset = problem.condense()
        weighted = 2 * problem.weight * self.slope.T
        self.hessian, self.descent = weighted @ self.slope, weighted @ (problem.aim - self.offset)
        self.copies, self.limits, offset = self.slope[self.shared], self.slope[self.limited], self.offset[self.limited]
        self.lower, self.upper = problem.lower[self.limited] - offset, problem.upper[self.limited] - offset
        immovable = np.abs(self.limits).max(axis=1) < IMMOVABLE
        self.limits[immovable], self.lower[immovable], self.upper[immovable] = 1.0, -np.inf, np.inf

    def penalize(self, penalties: Array) -> None:
        self._penalties, self._solver_is_current = penalties, False

    def solve(self, pulls: Array) -> tuple[Array, Array]:
        """The free variables, and a multiplier for each limit: positive at its upper end, negative at its lower."""
        solver = self._solver if self._solver and self._solver_is_current else self._update_solver()
        linear = self._linear @ pulls + self._linear_offset
        if not np.isfinite(linear).all():
            raise LocalSolveError("its data are not finite")
        solver.update(q=linear)
        answer = solver.solve(raise_error=False)
        if answer.info.status_val == osqp.SolverStatus.OSQP_SIGINT:
            raise KeyboardInterrupt
        x, multipliers = answer.x, answer.y
        if answer.info.status_val != osqp.SolverStatus.OSQP_SOLVED:
            # Limits that are almost parallel, as at the two ends of a switch, can stall a first-order method.
            x, multipliers = _project(-linear, *self._limits)
            solver.warm_start(x, multipliers)
        return self._basis @ x, multipliers

    def _update_solver(self) -> osqp.OSQP:
        """OSQP gets the problem with the identity as its Hessian and rows of length 1: well scaled on any feeder."""
        hessian = self.hessian + (self.copies.T * self._penalties) @ self.copies
        hessian.flat[:: len(hessian) + 1] *= 1 + JITTER * len(hessian)
        factor, failed = dpotrf(hessian)
        # OSQP only prints on crossed bounds, and then answers the previous problem.
        if failed or not (self.lower <= self.upper).all():
            raise LocalSolveError("its cost is not strictly convex, or its limits cross")
        self._basis: Array = dtrtri(factor)[0]
        self._linear, self._linear_offset = -(self.copies @ self._basis).T, -self.descent @ self._basis
        rows = self.limits @ self._basis
        length = np.sqrt(np.einsum("ij,ij->i", rows, rows))
        values, lower, upper = (rows.T / length).ravel(), self.lower / length, self.upper / length
        self._limits = rows / length[:, None], lower, upper
        if self._solver is None:
            # The pattern is kept dense, so that later rows always fit it.
            height, width = rows.shape
            starts = np.arange(width + 1, dtype=np.int32)
            pattern = np.tile(np.arange(height, dtype=np.int32), width), starts * height
            matrix = sparse.csc_matrix((values, *pattern), shape=rows.shape)
            identity = sparse.csc_matrix((np.ones(width), starts[:-1], starts), shape=(width, width))
            self._solver = osqp.OSQP(algebra="builtin")
            self._solver.setup(identity, np.zeros(width), matrix, lower, upper, **OSQP_SETTINGS)
        else:
            self._solver.update(Ax=values, l=lower, u=upper)
        self._solver_is_current = True
        return self._solver


def _project(point: Array, rows: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The nearest point within the limits and their multipliers, exactly, by Lawson and Hanson's least distance."""
    from scipy.optimize import nnls

    normals, excess = np.vstack([rows, -rows]), np.r_[rows @ point - upper, lower - rows @ point]
    finite, scale = np.isfinite(excess), max(excess.max(), IMMOVABLE)
    system = np.vstack([normals[finite].T, excess[finite] / scale])
    weights, distance = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(excess))
    if distance < 1 / FARTHEST:
        raise LocalSolveError("its limits cannot be met")
    multipliers = np.zeros(len(excess))
    multipliers[finite] = scale * weights / distance**2
    return point - multipliers @ normals, multipliers[: len(rows)] - multipliers[len(rows) :]
