"""While an agent's active limits stay the same, its step is an affine map of its neighbours' values."""

import numpy as np
from scipy.linalg.lapack import dgesv

from agents.agent import Agent
from agents.arrays import Array

# How far a limit, or the sign of a multiplier, may be off in an accepted solution.
KKT_TOLERANCE = 1e-11


class AffineStep:
    """One agent's KKT equations for a guess at its active limits, solved for any pulls.

    `block`·(pulls, 1) gives the free variables, then the multipliers, signed so that none may be negative.
    """

    def __init__(self, agent: Agent, block: Array) -> None:
        self.agent, self.block = agent, block
        self.active: dict[int, float] = {}
        """The side, 1 or -1, at which each active limit holds."""

    def activate(self, active: dict[int, float]) -> None:
        """`penalize` must follow."""
        agent, free = self.agent, len(self.agent.hessian)
        size = free + len(active)
        self.active = active
        self._kkt, self._sides = np.zeros((size, size)), np.zeros((size, self.block.shape[1]))
        self._kkt[:free, :free] = agent.hessian
        self._sides[:free, :-1], self._sides[:free, -1] = agent.copies.T, agent.descent
        for place, (limit, side) in enumerate(active.items(), free):
            self._kkt[place, :free] = self._kkt[:free, place] = side * agent.limits[limit]
            self._sides[place, -1] = agent.upper[limit] if side > 0 else -agent.lower[limit]
        self._copies = self._sides[:, :-1].copy()
        self.block[size:] = 0.0

    def penalize(self, penalties: Array) -> None:
        _, _, solved, singular = dgesv(self._kkt + (self._copies * penalties).dot(self._copies.T), self._sides)
        self.block[: len(solved)] = np.nan if singular else solved

    def pivot(self, answer: Array) -> dict[int, float] | None:
        """The active limits after mending an answer's worst fault; the same ones if it has none; None to give up."""
        agent, free = self.agent, len(self.agent.hessian)
        if not np.isfinite(answer[0]):
            return None
        multipliers = answer[free:].tolist()
        if (least := min(multipliers)) < -KKT_TOLERANCE:
            leaving = list(self.active)[multipliers.index(least)]
            return {limit: side for limit, side in self.active.items() if limit != leaving}
        values = agent.limits.dot(answer[:free])
        excess = np.maximum(values - agent.upper, agent.lower - values)
        if not len(excess) or excess[entering := int(excess.argmax())] <= KKT_TOLERANCE:
            return self.active
        if len(self.active) == free or entering in self.active:
            return None
        return self.active | {entering: 1.0 if values[entering] > agent.upper[entering] else -1.0}


def active_limits(agent: Agent, multipliers: Array) -> dict[int, float]:
    """The limits with a multiplier, largest first, leaving out any that the others imply."""
    active: dict[int, float] = {}
    rows = agent.limits.copy()
    for limit in np.argsort(-np.abs(multipliers), kind="stable").tolist():
        row = rows[limit]
        if abs(multipliers[limit]) > KKT_TOLERANCE and row @ row > 1e-20 * (agent.limits[limit] ** 2).sum():
            active[limit] = float(np.sign(multipliers[limit]))
            rows = rows - np.outer(rows @ row, row / (row @ row))
    return active
