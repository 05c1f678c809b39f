"""One agent: its local step of ADMM, solved by its own OSQP instance."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from agents.arrays import Array, Index
from agents.errors import LocalSolveError
from agents.local.problem import LocalProblem
from agents.local.projection import ROUNDING, Polytope, Projection

# Keeps the factorization positive when the penalties dwarf the cost: a few roundings of a float.
JITTER = 1e-15
# A bound on a variable that moves less than this with every free one is not the agent's to meet.
IMMOVABLE = 1e-12
# Only a guard against cycling: the loop ends as soon as the active set is right.
MOST_ACTIVE_SETS = 200


class Agent:
    """minimize cost(x) + Σ ρ/2·(copy − target)² within the agent's own limits (Hassan et al., eq. 24).

    The target is the global value less dual/ρ. In the free variables ξ, with copies C·ξ + c and the weighted
    targets w = ρ·(target − c), that is: minimize ½·ξᵀ(H + CᵀρC)·ξ + (g − Cᵀw)ᵀξ subject to lower ≤ limits·ξ ≤ upper.
    H is the cost's `hessian`, −g its `negative_gradient` at ξ = 0, and H + CᵀρC the `curvature`.
    """

    _projection: Projection | None

    def __init__(self, problem: LocalProblem) -> None:
        self.shared = np.concatenate([np.arange(0), *problem.shared])
        self.limited = problem.limited
        self._is_hard = problem.inverse_weight[self.limited] == 0
        self._free = np.zeros(problem.free)
        self._is_active = self.limited[self._is_hard] < problem.free
        self._sides = np.zeros(0)
        self.pose(problem)

    def pose(self, problem: LocalProblem) -> None:
        """Take a problem with the same variables and new numbers. `penalize` must follow."""
        self.problem = problem
        self.slope, self.offset = problem.condense()
        weighted = 2 * problem.weight * self.slope.T
        self.hessian = weighted @ self.slope
        self.negative_gradient = weighted @ (problem.aim - self.offset)
        self.negative_gradient -= problem.price @ self.slope
        self.inverse_weight = problem.inverse_weight[self.limited]
        self._penalty_weight = ~self._is_hard / (self.inverse_weight + self._is_hard)
        self.copies = self.slope[self.shared]
        self.limits = self.slope[self.limited]
        offset = self.offset[self.limited]
        self.lower = problem.lower[self.limited] - offset
        self.upper = problem.upper[self.limited] - offset
        immovable = np.abs(self.limits).max(axis=1) < IMMOVABLE
        self.limits[immovable] = 1.0
        self.lower[immovable] = -np.inf
        self.upper[immovable] = np.inf

    def penalize(self, penalties: Array) -> None:
        """A ρ for each copy, or a whole matrix."""
        weighted = self.copies.T * penalties if penalties.ndim == 1 else self.copies.T @ penalties
        self.curvature = self.hessian + weighted @ self.copies
        self._projection = None

    def solve(self, weighted_targets: Array) -> tuple[Array, Array]:
        """The free variables, and a multiplier for each limit: positive at its upper end, negative at its lower.

        Soft limits are a cost where they are violated. Newton's method finds which are: a QP for each active set.
        """
        negative_gradient = self.negative_gradient + weighted_targets @ self.copies
        multipliers = np.zeros(len(self.inverse_weight))
        if not np.isfinite(negative_gradient).all():
            raise LocalSolveError("its data are not finite")
        for attempt in range(MOST_ACTIVE_SETS):
            sides = np.sign(self._soft_multipliers(self.limits @ self._free))
            trial, multipliers[self._is_hard] = self._solve_with(sides, negative_gradient)
            is_right = np.array_equal(sides, np.sign(self._soft_multipliers(self.limits @ trial)))
            step = trial - self._free
            # The last answer may be outside the hard limits, so the first step is a whole one.
            if attempt and not is_right:
                step = step * self._line_search(step, negative_gradient)
            self._free = self._free + step
            if is_right or (attempt and np.abs(step).max() < ROUNDING):
                break
        return self._free, multipliers + self._soft_multipliers(self.limits @ self._free)

    def _soft_multipliers(self, values: Array) -> Array:
        """The multipliers of the soft limits."""
        return (np.maximum(values - self.upper, 0.0) - np.maximum(self.lower - values, 0.0)) * self._penalty_weight

    def _gradient(self, free: Array, negative_gradient: Array) -> Array:
        return self.curvature @ free - negative_gradient + self._soft_multipliers(self.limits @ free) @ self.limits

    def _line_search(self, step: Array, negative_gradient: Array) -> float:
        """The share of a step at which the cost is least."""
        from scipy.optimize import brentq

        start = self.limits @ self._free
        change = self.limits @ step
        curvature_along = step @ self.curvature

        def slope(share: float) -> float:
            smooth = curvature_along @ (self._free + share * step) - step @ negative_gradient
            return float(smooth + self._soft_multipliers(start + share * change) @ change)

        if slope(1.0) <= 0:
            return 1.0
        if slope(0.0) >= 0:
            return 0.0
        return float(brentq(slope, 0.0, 1.0, disp=False))

    def _solve_with(self, sides: Array, negative_gradient: Array) -> tuple[Array, Array]:
        if not (self._projection and np.array_equal(sides, self._sides)):
            self._sides = sides
            self._projection = self._as_projection(np.flatnonzero(sides))
        unconstrained = self._factor @ self._free - self._gradient(self._free, negative_gradient) @ self._basis
        x, multipliers = self._projection.nearest(unconstrained)
        self._is_active = np.abs(multipliers) > ROUNDING
        return self._basis @ x, multipliers

    def _as_projection(self, violated: Index) -> Projection:
        """OSQP gets the problem with the identity as its Hessian and rows of length 1: well scaled on any feeder."""
        hessian = self.curvature + (self.limits[violated].T * self._penalty_weight[violated]) @ self.limits[violated]
        hessian.flat[:: len(hessian) + 1] *= 1 + JITTER * len(hessian)
        self._factor, failed = dpotrf(hessian)
        # OSQP only prints on crossed bounds, and then answers the previous problem.
        if failed or not (self.lower <= self.upper)[self._is_hard].all():
            raise LocalSolveError("its cost is not strictly convex, or its limits cross")
        self._basis: Array = dtrtri(self._factor)[0]
        rows = self.limits[self._is_hard] @ self._basis
        lower = self.lower[self._is_hard]
        upper = self.upper[self._is_hard]
        length = np.sqrt(np.einsum("ij,ij->i", rows, rows))
        return Projection(Polytope(rows / length[:, None], lower / length, upper / length), self._is_active)
