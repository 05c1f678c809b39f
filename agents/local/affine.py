"""While an agent's active limits stay the same, its step is an affine map of its neighbours' values."""

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from agents.arrays import Array
from agents.local.agent import Agent

# How far a limit, or the sign of a multiplier, may be off in an accepted solution.
KKT_TOLERANCE = 1e-11
# The multiplier of a limit that gives is its excess over a tiny inverse_weight, so its sign must be known more exactly.
EXCESS_TOLERANCE = 1e-14
CROWD = 40


class AffineStep:
    """One agent's KKT equations for a guess at its active limits, solved for any pulls.

    `block`·(pulls, 1) gives the free variables, then the firm limits' multipliers, signed so that none may be negative.
    The guess is right if also each limit's value lies within its column of `window`.
    """

    def __init__(self, agent: Agent, block: Array, window: Array) -> None:
        self.agent, self.block, self.window = agent, block, window
        self.active: dict[int, float] = {}
        """The side, 1 or -1, at which each active limit holds."""

    def activate(self, active: dict[int, float]) -> None:
        """`factorize` must follow."""
        agent, free = self.agent, len(self.agent.hessian)
        self.active, self._firm = active, [limit for limit in active if not agent.inverse_weight[limit]]
        self.window[0], self.window[1] = agent.lower - KKT_TOLERANCE, agent.upper + KKT_TOLERANCE
        crowd, descent, rows = np.zeros(1), agent.descent, self._firm
        if soft := [limit for limit in active if agent.inverse_weight[limit]]:
            normals, bounds = self._rows(soft)
            sides = np.array([active[limit] for limit in soft])
            edge = sides * (bounds - EXCESS_TOLERANCE)
            self.window[:, soft] = np.where(sides > 0, [edge, edge + np.inf], [edge - np.inf, edge])
            if len(soft) > min(2 * free, CROWD):
                # A crowd of them is cheaper as a cost, though less exact.
                weighted = normals.T / agent.inverse_weight[soft]
                crowd, descent = weighted @ normals, descent + weighted @ bounds
            else:
                rows = rows + soft
        size = free + len(rows)
        self._kkt, self._sides = np.zeros((size, size), order="F"), np.zeros((size, self.block.shape[1]), order="F")
        self._kkt[:free, :free] = crowd
        self._sides[:free, :-1], self._sides[:free, -1] = agent.copies.T, descent
        if rows:
            self._kkt[free:, :free], self._sides[free:, -1] = self._rows(rows)
            self._kkt[:free, free:] = self._kkt[free:, :free].T
            np.fill_diagonal(self._kkt[free:, free:], -agent.inverse_weight[rows])

    def factorize(self) -> None:
        """With the agent's present penalties."""
        kkt, free = self._kkt.copy("F"), len(self.agent.hessian)
        kkt[:free, :free] += self.agent.curvature
        self._factors, self._swaps, self._is_singular = dgetrf(kkt, overwrite_a=True)

    def answer(self, inputs: Array) -> Array:
        """What `block`·inputs would be, which is cheaper while the guess may still change."""
        return self._solve(self._sides.dot(inputs))

    def tabulate(self) -> None:
        solved = self._solve(self._sides)
        self.block[: len(solved)], self.block[len(solved) :] = solved, 0.0

    def _solve(self, sides: Array) -> Array:
        solved: Array = dgetrs(self._factors, self._swaps, sides)[0][: len(self.agent.hessian) + len(self._firm)]
        return np.full_like(solved, np.nan) if self._is_singular else solved

    def pivot(self, answer: Array) -> dict[int, float] | None:
        """The active limits after mending an answer's worst fault; the same ones if it has none; None to give up."""
        agent, free = self.agent, len(self.agent.hessian)
        if not np.isfinite(answer[0]):
            return None
        multipliers = answer[free:].tolist()
        if (least := min(multipliers, default=0.0)) < -KKT_TOLERANCE:
            leaving = self._firm[multipliers.index(least)]
            return {limit: side for limit, side in self.active.items() if limit != leaving}
        values = agent.limits.dot(answer[:free])
        excess = np.maximum(values - self.window[1], self.window[0] - values)
        wrong = np.flatnonzero(excess > 0).tolist()
        if not wrong:
            return self.active
        if leavers := self.active.keys() & wrong:
            if not leavers.isdisjoint(self._firm):
                return None
            return {limit: side for limit, side in self.active.items() if limit not in leavers}
        firm = [limit for limit in wrong if not agent.inverse_weight[limit]]
        if firm and len(self._firm) == free:
            return None
        is_crowded = not firm and len(self.active) >= min(free, CROWD / 4)
        entering = wrong if is_crowded else [max(firm or wrong, key=excess.__getitem__)]
        return self.active | {limit: 1.0 if values[limit] > agent.upper[limit] else -1.0 for limit in entering}

    def _rows(self, limits: list[int]) -> tuple[Array, Array]:
        """These active limits as normal·ξ ≤ bound."""
        sides = np.array([self.active[limit] for limit in limits])
        bounds = np.where(sides > 0, self.agent.upper[limits], -self.agent.lower[limits])
        return sides[:, None] * self.agent.limits[limits], bounds


def active_limits(agent: Agent, multipliers: Array) -> dict[int, float]:
    """The limits with a multiplier, largest first, leaving out any firm one that the others imply."""
    held = np.flatnonzero(np.abs(multipliers) > KKT_TOLERANCE)
    held = held[np.argsort(-np.abs(multipliers[held]), kind="stable")]
    active, firm = held[agent.inverse_weight[held] > 0].tolist(), held[agent.inverse_weight[held] == 0]
    rows = agent.limits[firm]
    for place, limit in enumerate(firm.tolist()):
        row = rows[place]
        if row @ row > 1e-20 * (agent.limits[limit] ** 2).sum():
            active.append(limit)
            rows = rows - np.outer(rows @ row, row / (row @ row))
    return {limit: float(np.sign(multipliers[limit])) for limit in active}
