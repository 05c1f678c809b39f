"""One agent: its local step of ADMM, solved by its own OSQP instance."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from agents.arrays import Array, Index
from agents.errors import LocalSolveError
from agents.local.problem import LocalProblem
from agents.local.projection import ROUNDING, Polytope, Projection

# Keeps the factorization positive when the penalties dwarf the cost.
JITTER = 1e-15
# A bound on a variable that moves less than this with every free one is not the agent's to meet.
IMMOVABLE = 1e-12
MOST_GUESSES = 200


class Agent:
    """minimize cost(x) + Σ ρ/2·(copy − target)² within the agent's own limits (Hassan et al., eq. 24).

    The target is the global value less dual/ρ. In the free variables ξ, with copies C·ξ + c and the pulls
    w = ρ·(target − c), that is: minimize ½·ξᵀ(H + CᵀρC)·ξ − (descent + Cᵀw)ᵀξ subject to lower ≤ limits·ξ ≤ upper.
    """

    _projection: Projection | None

    def __init__(self, problem: LocalProblem) -> None:
        self.shared = np.concatenate([np.arange(0), *problem.shared])
        self.limited = problem.limited
        self._is_firm, self._free = problem.inverse_weight[self.limited] == 0, np.zeros(problem.free)
        self._held = self.limited[self._is_firm] < problem.free
        self._sides = np.zeros(0)
        self.pose(problem)

    def pose(self, problem: LocalProblem) -> None:
        """Take a problem with the same variables and new numbers. `penalize` must follow."""
        self.problem = problem
        self.slope, self.offset = problem.condense()
        weighted = 2 * problem.weight * self.slope.T
        self.hessian, self.descent = weighted @ self.slope, weighted @ (problem.aim - self.offset)
        self.descent -= problem.price @ self.slope
        self.inverse_weight = problem.inverse_weight[self.limited]
        self._stiffness = ~self._is_firm / (self.inverse_weight + self._is_firm)
        self.copies, self.limits, offset = self.slope[self.shared], self.slope[self.limited], self.offset[self.limited]
        self.lower, self.upper = problem.lower[self.limited] - offset, problem.upper[self.limited] - offset
        immovable = np.abs(self.limits).max(axis=1) < IMMOVABLE
        self.limits[immovable], self.lower[immovable], self.upper[immovable] = 1.0, -np.inf, np.inf

    def penalize(self, penalties: Array) -> None:
        self.curvature, self._projection = self.hessian + (self.copies.T * penalties) @ self.copies, None

    def solve(self, pulls: Array) -> tuple[Array, Array]:
        """The free variables, and a multiplier for each limit: positive at its upper end, negative at its lower.

        The limits that give are a cost wherever they are passed. Newton's method finds which are: a QP for each guess.
        """
        descent, multipliers = self.descent + pulls @ self.copies, np.zeros(len(self.inverse_weight))
        if not np.isfinite(descent).all():
            raise LocalSolveError("its data are not finite")
        for guess in range(MOST_GUESSES):
            sides = np.sign(self._forces(self.limits @ self._free))
            trial, multipliers[self._is_firm] = self._solve_with(sides, descent)
            is_right = np.array_equal(sides, np.sign(self._forces(self.limits @ trial)))
            # The last answer may be outside the firm limits, so the first step is a whole one.
            step = (trial - self._free) * (
                1.0 if is_right or not guess else self._best_share(trial - self._free, descent)
            )
            self._free = self._free + step
            if is_right or (guess and np.abs(step).max() < ROUNDING):
                break
        return self._free, multipliers + self._forces(self.limits @ self._free)

    def _forces(self, values: Array) -> Array:
        """The multipliers of the limits that give."""
        return (np.maximum(values - self.upper, 0.0) - np.maximum(self.lower - values, 0.0)) * self._stiffness

    def _slope(self, free: Array, descent: Array) -> Array:
        return self.curvature @ free - descent + self._forces(self.limits @ free) @ self.limits

    def _best_share(self, step: Array, descent: Array) -> float:
        """Of a step, at which the cost is least."""
        from scipy.optimize import brentq

        start, change, bend = self.limits @ self._free, self.limits @ step, step @ self.curvature

        def slope(share: float) -> float:
            smooth = bend @ (self._free + share * step) - step @ descent
            return float(smooth + self._forces(start + share * change) @ change)

        return 1.0 if slope(1.0) <= 0 else 0.0 if slope(0.0) >= 0 else float(brentq(slope, 0.0, 1.0, disp=False))

    def _solve_with(self, sides: Array, descent: Array) -> tuple[Array, Array]:
        if not (self._projection and np.array_equal(sides, self._sides)):
            self._sides, self._projection = sides, self._as_projection(np.flatnonzero(sides))
        unlimited = self._factor @ self._free - self._slope(self._free, descent) @ self._basis
        x, multipliers = self._projection.nearest(unlimited)
        self._held = np.abs(multipliers) > ROUNDING
        return self._basis @ x, multipliers

    def _as_projection(self, passed: Index) -> Projection:
        """OSQP gets the problem with the identity as its Hessian and rows of length 1: well scaled on any feeder."""
        hessian = self.curvature + (self.limits[passed].T * self._stiffness[passed]) @ self.limits[passed]
        hessian.flat[:: len(hessian) + 1] *= 1 + JITTER * len(hessian)
        self._factor, failed = dpotrf(hessian)
        # OSQP only prints on crossed bounds, and then answers the previous problem.
        if failed or not (self.lower <= self.upper)[self._is_firm].all():
            raise LocalSolveError("its cost is not strictly convex, or its limits cross")
        self._basis: Array = dtrtri(self._factor)[0]
        rows, lower, upper = (
            self.limits[self._is_firm] @ self._basis,
            self.lower[self._is_firm],
            self.upper[self._is_firm],
        )
        length = np.sqrt(np.einsum("ij,ij->i", rows, rows))
        return Projection(Polytope(rows / length[:, None], lower / length, upper / length), self._held)
