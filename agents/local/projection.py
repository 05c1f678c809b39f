"""The nearest point within linear limits, found by OSQP."""

from typing import NamedTuple

import numpy as np
import osqp
from scipy import sparse

from agents.arrays import Array, Mask
from agents.errors import LocalSolveError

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
    "max_iter": 500,
    "rho": 1.0,
    # The problem arrives scaled.
    "scaling": 0,
    "verbose": False,
}
# Limits are taken to contradict each other if meeting them means going this many times as far as the worst is violated.
FARTHEST = 1e8
# Of quantities near 1, as in the scaled problem, less than this is rounding error.
ROUNDING = 1e-12
# OSQP is given up to this many limits outright. Of more, it gets the worst so many that a trial point violates.
# It is not critical: on ieee123-peak, half or twice as many give the same iterations in the same time.
AT_A_TIME = 40
# Only a guard against cycling in the exact method.
MOST_NNLS_STEPS_PER_LIMIT = 100


class Polytope(NamedTuple):
    """lower ≤ rows·x ≤ upper."""

    rows: Array
    lower: Array
    upper: Array


class Projection:
    """Onto one polytope, for point after point. Few limits matter in a large area, so OSQP sees only those."""

    def __init__(self, limits: Polytope, imposed: Mask) -> None:
        self._limits = limits
        self._impose(imposed | (len(imposed) <= AT_A_TIME))

    def nearest(self, point: Array) -> tuple[Array, Array]:
        """The nearest point, and a multiplier for each limit."""
        limits = self._limits
        multipliers = np.zeros(len(self._imposed))
        while True:
            x, multipliers[self._imposed] = self._solve(point)
            values = limits.rows @ x
            excess = np.where(self._imposed, 0.0, np.maximum(values - limits.upper, limits.lower - values))
            if not (violated := np.count_nonzero(excess > ROUNDING)):
                return x, multipliers
            joining = min(violated, max(AT_A_TIME, np.count_nonzero(multipliers)))
            self._imposed[np.argsort(-excess)[:joining]] = True
            self._impose(self._imposed)

    def _impose(self, imposed: Mask) -> None:
        self._imposed = imposed
        self._some = Polytope(*(part[imposed] for part in self._limits))
        rows, lower, upper = self._some
        size = rows.shape[1]
        self._solver = osqp.OSQP(algebra="builtin")
        identity = sparse.identity(size, format="csc")
        matrix = sparse.csc_matrix(rows)
        self._solver.setup(identity, np.zeros(size), matrix, lower, upper, **OSQP_SETTINGS)

    def _solve(self, point: Array) -> tuple[Array, Array]:
        self._solver.update(q=-point)
        answer = self._solver.solve(raise_error=False)
        if answer.info.status_val == osqp.SolverStatus.OSQP_SIGINT:
            raise KeyboardInterrupt
        x = answer.x
        multipliers = answer.y
        if answer.info.status_val != osqp.SolverStatus.OSQP_SOLVED:
            # Limits that are almost parallel, as at the two ends of a switch, can stall a first-order method.
            x, multipliers = _least_distance(self._some, point)
            self._solver.warm_start(x, multipliers)
        return x, multipliers


def _least_distance(limits: Polytope, point: Array) -> tuple[Array, Array]:
    """Lawson and Hanson's exact method."""
    from scipy.optimize import nnls

    values = limits.rows @ point
    excess = np.r_[values - limits.upper, limits.lower - values]
    if (scale := excess.max(initial=0.0)) <= 0:
        return point, np.zeros(len(values))
    finite = np.isfinite(excess)
    system = np.vstack([np.vstack([limits.rows, -limits.rows])[finite].T, excess[finite] / scale])
    weights, distance = nnls(system, np.eye(len(system))[-1], maxiter=MOST_NNLS_STEPS_PER_LIMIT * len(excess))
    if distance < 1 / FARTHEST:
        raise LocalSolveError("its limits cannot be met")
    multipliers = np.zeros(len(excess))
    multipliers[finite] = scale * weights / distance**2
    signed = multipliers[: len(values)] - multipliers[len(values) :]
    return point - signed @ limits.rows, signed
