"""While an agent's active limits stay the same, its step is an affine map of its neighbours' values."""

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from agents.arrays import Array
from agents.local.agent import Agent

# How far a limit, or the sign of a multiplier, may be off in an accepted solution.
KKT_TOLERANCE = 1e-11
# A soft limit's multiplier is its excess times a huge penalty weight, so the excess's sign must be known more exactly.
EXCESS_TOLERANCE = 1e-14
# A row depends on others if, to rounding, they leave no more than this share of its squared length.
DEPENDENT = 1e-20
# These two choose the way to the same solution. Halving or doubling either changes the iterations of case33bw-noon
# with an unreachable v_max by a tenth at most.
# More active soft limits than this for each free variable are many.
MANY_ACTIVE_PER_VARIABLE = 2
# With this many limits active, or one for each free variable, all violated soft limits enter together.
BLOCK_PIVOTING_FROM = 10
# So many active soft limits are many in an area of any size, which bounds its KKT matrix. Without this,
# european-lv-noon takes the same iterations, to set-points 2e-8 MVAr away.
MANY_ACTIVE = 40


class AffineStep:
    """One agent's KKT equations for a guess at its active limits, solved for any weighted targets.

    `block`·(weighted targets, 1) gives the free variables, then the hard limits' multipliers, none of them negative.
    The guess is right if also each limit's value lies within its column of `window`.
    """

    def __init__(self, agent: Agent, block: Array, window: Array) -> None:
        self.agent = agent
        self.block = block
        self.window = window
        self.active: dict[int, float] = {}
        """The side, 1 or -1, at which each active limit holds."""

    def activate(self, active: dict[int, float]) -> None:
        """`factorize` must follow."""
        agent = self.agent
        free = len(self.agent.hessian)
        self.active = active
        self._hard = [limit for limit in active if not agent.inverse_weight[limit]]
        self.window[0] = agent.lower - KKT_TOLERANCE
        self.window[1] = agent.upper + KKT_TOLERANCE
        soft_hessian = np.zeros(1)
        negative_gradient = agent.negative_gradient
        rows = self._hard
        if soft := [limit for limit in active if agent.inverse_weight[limit]]:
            normals, bounds = self._rows(soft)
            sides = np.array([active[limit] for limit in soft])
            edge = sides * (bounds - EXCESS_TOLERANCE)
            self.window[:, soft] = np.where(sides > 0, [edge, edge + np.inf], [edge - np.inf, edge])
            if len(soft) > min(MANY_ACTIVE_PER_VARIABLE * free, MANY_ACTIVE):
                # Many active soft limits are cheaper as a cost than as rows, though less exact.
                weighted = normals.T / agent.inverse_weight[soft]
                soft_hessian = weighted @ normals
                negative_gradient = negative_gradient + weighted @ bounds
            else:
                rows = rows + soft
        size = free + len(rows)
        self._kkt = np.zeros((size, size), order="F")
        self._right_sides = np.zeros((size, self.block.shape[1]), order="F")
        self._kkt[:free, :free] = soft_hessian
        self._right_sides[:free, :-1] = agent.copies.T
        self._right_sides[:free, -1] = negative_gradient
        if rows:
            self._kkt[free:, :free], self._right_sides[free:, -1] = self._rows(rows)
            self._kkt[:free, free:] = self._kkt[free:, :free].T
            np.fill_diagonal(self._kkt[free:, free:], -agent.inverse_weight[rows])

    def factorize(self) -> None:
        """With the agent's present penalties."""
        kkt = self._kkt.copy("F")
        free = len(self.agent.hessian)
        kkt[:free, :free] += self.agent.curvature
        self._factors, self._swaps, self._is_singular = dgetrf(kkt, overwrite_a=True)

    def answer(self, inputs: Array) -> Array:
        """What `block`·inputs would be, which is cheaper while the guess may still change."""
        return self._solve(self._right_sides.dot(inputs))

    def tabulate(self) -> None:
        solved = self._solve(self._right_sides)
        self.block[: len(solved)] = solved
        self.block[len(solved) :] = 0.0

    def _solve(self, sides: Array) -> Array:
        solved: Array = dgetrs(self._factors, self._swaps, sides)[0][: len(self.agent.hessian) + len(self._hard)]
        return np.full_like(solved, np.nan) if self._is_singular else solved

    def pivot(self, answer: Array) -> dict[int, float] | None:
        """The active limits without an answer's worst violation; the same ones if it has none; None to give up."""
        agent = self.agent
        free = len(self.agent.hessian)
        if not np.isfinite(answer[0]):
            return None
        multipliers = answer[free:].tolist()
        if (least := min(multipliers, default=0.0)) < -KKT_TOLERANCE:
            leaving = self._hard[multipliers.index(least)]
            return {limit: side for limit, side in self.active.items() if limit != leaving}
        values = agent.limits.dot(answer[:free])
        excess = np.maximum(values - self.window[1], self.window[0] - values)
        wrong = np.flatnonzero(excess > 0).tolist()
        if not wrong:
            return self.active
        if leavers := self.active.keys() & wrong:
            if not leavers.isdisjoint(self._hard):
                return None
            return {limit: side for limit, side in self.active.items() if limit not in leavers}
        hard = [limit for limit in wrong if not agent.inverse_weight[limit]]
        if hard and len(self._hard) == free:
            return None
        enter_together = not hard and len(self.active) >= min(free, BLOCK_PIVOTING_FROM)
        entering = wrong if enter_together else [max(hard or wrong, key=excess.__getitem__)]
        return self.active | {limit: 1.0 if values[limit] > agent.upper[limit] else -1.0 for limit in entering}

    def _rows(self, limits: list[int]) -> tuple[Array, Array]:
        """These active limits as normal·ξ ≤ bound."""
        sides = np.array([self.active[limit] for limit in limits])
        bounds = np.where(sides > 0, self.agent.upper[limits], -self.agent.lower[limits])
        return sides[:, None] * self.agent.limits[limits], bounds


def active_limits(agent: Agent, multipliers: Array) -> dict[int, float]:
    """The limits with a multiplier, largest first, leaving out any hard one that the others imply."""
    binding = np.flatnonzero(np.abs(multipliers) > KKT_TOLERANCE)
    binding = binding[np.argsort(-np.abs(multipliers[binding]), kind="stable")]
    active = binding[agent.inverse_weight[binding] > 0].tolist()
    hard = binding[agent.inverse_weight[binding] == 0]
    rows = agent.limits[hard]
    for place, limit in enumerate(hard.tolist()):
        row = rows[place]
        if row @ row > DEPENDENT * (agent.limits[limit] ** 2).sum():
            active.append(limit)
            rows = rows - np.outer(rows @ row, row / (row @ row))
    return {limit: float(np.sign(multipliers[limit])) for limit in active}
