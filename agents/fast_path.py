"""The fast path: while an agent's active limits stay the same, its step is an affine map of its neighbours' values."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
from scipy.linalg.lapack import dgesv

from agents.agent import Agent
from agents.arrays import Array, BlockDiagonal, Mask, join, owners, spans
from agents.local_steps import LocalSteps
from agents.problem import LocalProblem

# How far a limit, or the sign of a multiplier, may be off in an accepted solution.
KKT_TOLERANCE = 1e-11
# Limits mostly enter and leave one at a time. An agent that needs more changes than this asks OSQP.
MOST_PIVOTS = 4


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
        self._kkt[:free, :free], self._sides[:free, :-1], self._sides[:free, -1] = (
            agent.hessian,
            agent.copies.T,
            agent.descent,
        )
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


class FastSteps(LocalSteps):
    """All of a rank's maps in one product, then a check of the KKT conditions. Only agents that fail it do more."""

    def __init__(self, names: Sequence[Hashable], problems: Sequence[LocalProblem]) -> None:
        super().__init__(names, problems)
        free, limits = [problem.free for problem in problems], [len(agent.limited) for agent in self.agents]
        inputs = [len(agent.shared) + 1 for agent in self.agents]
        self._maps, self._limits = BlockDiagonal([2 * count for count in free], inputs), BlockDiagonal(limits, free)
        self._steps = list(map(AffineStep, self.agents, self._maps.blocks))
        self._inputs, self._input_spans = np.ones(sum(inputs)), spans(inputs)
        self._pull_places = np.arange(len(self.copies)) + owners([count - 1 for count in inputs])
        self._free_owner, self._limit_owner = owners(free), owners(limits)
        self._free_places = np.arange(sum(free)) + np.repeat([span.start for span in self.free_spans], free).astype(int)
        self._multiplier_places = self._free_places + np.repeat(free, free).astype(int)

    def penalize(self, positions: Iterable[int], penalties: Array) -> None:
        self._penalties = penalties
        for position in positions:
            self._steps[position].penalize(penalties[self.copy_spans[position]])

    def _posed(self, penalties: Array) -> None:
        for step, block in zip(self._steps, self._limits.blocks, strict=True):
            block[:] = step.agent.limits
            step.activate(step.active)
        self._lower = join([agent.lower for agent in self.agents]) - KKT_TOLERANCE
        self._upper = join([agent.upper for agent in self.agents]) + KKT_TOLERANCE
        super()._posed(penalties)

    def _find_free(self, pulls: Array, due: Mask) -> None:
        self._inputs[self._pull_places] = pulls
        answers = self._maps @ self._inputs
        self._free = answers[self._free_places]
        values = self._limits @ self._free
        failed = np.zeros_like(due)
        failed[self._limit_owner[(values < self._lower) | (values > self._upper)]] = True
        failed[self._free_owner[~((answers[self._multiplier_places] >= -KKT_TOLERANCE) & np.isfinite(self._free))]] = (
            True
        )
        for position in np.flatnonzero(failed & due).tolist():
            self._mend(position, pulls)

    def _mend(self, position: int, pulls: Array) -> None:
        step, inputs = self._steps[position], self._inputs[self._input_spans[position]]
        penalties, free = self._penalties[self.copy_spans[position]], self.free_spans[position]
        for _ in range(MOST_PIVOTS + 1):
            answer = step.block.dot(inputs)
            active = step.pivot(answer)
            if active is step.active:
                self._free[free] = answer[: len(answer) // 2]
                return
            if active is None:
                break
            step.activate(active)
            step.penalize(penalties)
        step.agent.penalize(penalties)
        step.activate(_active_limits(step.agent, self._call_solver(position, pulls)))
        step.penalize(penalties)


def _active_limits(agent: Agent, multipliers: Array) -> dict[int, float]:
    """The limits with a multiplier, largest first, leaving out any that the others imply."""
    active: dict[int, float] = {}
    rows = agent.limits.copy()
    for limit in np.argsort(-np.abs(multipliers), kind="stable").tolist():
        row = rows[limit]
        if abs(multipliers[limit]) > KKT_TOLERANCE and row @ row > 1e-20 * (agent.limits[limit] ** 2).sum():
            active[limit] = float(np.sign(multipliers[limit]))
            rows = rows - np.outer(rows @ row, row / (row @ row))
    return active
