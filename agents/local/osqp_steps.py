"""The local steps of many agents, side by side, each solved by OSQP."""

from collections.abc import Hashable, Sequence

import numpy as np

from agents.arrays import Array, BlockDiagonal, Index, Mask, join, owners, spans
from agents.errors import LocalSolveError
from agents.local.affine import AffineStep, active_limits
from agents.local.agent import Agent
from agents.local.problem import LocalProblem, cost_terms


class OsqpSteps:
    """One OSQP call per agent. The agents' vectors lie end to end; no agent reads another's part."""

    def __init__(self, names: Sequence[Hashable], problems: Sequence[LocalProblem]) -> None:
        self.names = names
        self.agents = [Agent(problem) for problem in problems]
        sizes = [problem.size for problem in problems]
        free = [problem.free for problem in problems]
        self.variable_spans = spans(sizes)
        self.free_spans = spans(free)
        self.copy_spans = spans([len(agent.shared) for agent in self.agents])
        self.copies = self._side_by_side([agent.shared for agent in self.agents])
        self._totalled = self._side_by_side([problem.totalled for problem in problems])
        self._owner = owners(sizes)
        self._slope = BlockDiagonal(sizes, free)
        self._multipliers = [np.zeros(len(agent.limited)) for agent in self.agents]
        self._free = np.zeros(sum(free))
        self.variables = np.zeros(sum(sizes))

    def pose(self, problems: Sequence[LocalProblem], penalties: Array) -> None:
        for block, agent, problem in zip(self._slope.blocks, self.agents, problems, strict=True):
            if problem is not agent.problem:
                agent.pose(problem)
            block[:] = agent.slope
        self._offset = join([agent.offset for agent in self.agents])
        self._constants = np.array([problem.constant for problem in problems])
        self._aim = join([problem.aim for problem in problems])
        self._weight = join([np.where(problem.is_reported, problem.weight, 0.0) for problem in problems])
        self._price = join([np.where(problem.is_reported, problem.price, 0.0) for problem in problems])
        self._posed(penalties)

    def penalize(self, positions: Sequence[int], penalties: Array) -> None:
        """These agents have new penalties."""
        self._penalties = penalties
        for position in positions:
            self.agents[position].penalize(penalties[self.copy_spans[position]])

    def solve(self, targets: Array, due: Mask) -> Array:
        """The agents that are due take their step. Returns every agent's copies."""
        self._find_free(self._penalties * (targets - self._offset[self.copies]), due)
        np.copyto(self.variables, self._slope @ self._free + self._offset, where=due[self._owner])
        return self.variables[self.copies]

    def move_to(self, free: Array) -> None:
        self.variables[:] = self._slope @ free + self._offset

    def expect(self, multipliers: Sequence[Array]) -> None:
        """OSQP needs no hint at the active limits."""

    def affine_step(self, position: int) -> AffineStep:
        """For the limits that were active in an agent's last step."""
        agent = self.agents[position]
        penalties = self._penalties[self.copy_spans[position]]
        block = np.zeros((2 * len(agent.hessian), len(penalties) + 1))
        step = AffineStep(agent, block, window=np.zeros((2, len(agent.limited))))
        step.activate(active_limits(agent, self._multipliers[position]))
        step.factorize()
        step.tabulate()
        return step

    def affine(self, position: int) -> Array:
        """The matrix that gives an agent's copies from (its targets, 1), while those limits stay active."""
        agent = self.agents[position]
        penalties = self._penalties[self.copy_spans[position]]
        rows = agent.copies @ self.affine_step(position).block[: len(agent.hessian)]
        offset = agent.offset[agent.shared]
        rows[:, :-1] *= penalties
        rows[:, -1] += offset - rows[:, :-1] @ offset
        return rows

    def costs(self) -> Array:
        """What each agent reports of its own."""
        terms = cost_terms(self.variables, self._price, self._weight, self._aim)
        return self._constants + np.bincount(self._owner, terms)

    def total(self) -> float:
        return self.variables[self._totalled].sum()

    def _posed(self, penalties: Array) -> None:
        self.penalize(range(len(self.agents)), penalties)

    def _find_free(self, weighted_targets: Array, due: Mask) -> None:
        for position in np.flatnonzero(due).tolist():
            self._call_solver(position, weighted_targets)

    def _call_solver(self, position: int, weighted_targets: Array) -> Array:
        """Set an agent's free variables by OSQP, and return its multipliers."""
        try:
            free, multipliers = self.agents[position].solve(weighted_targets[self.copy_spans[position]])
        except LocalSolveError as error:
            raise LocalSolveError(f"agent {self.names[position]} could not take its step: {error}") from None
        self._free[self.free_spans[position]] = free
        self._multipliers[position] = multipliers
        return multipliers

    def _side_by_side(self, indices: Sequence[Index]) -> Index:
        """Indices into each agent's variables as indices into all."""
        return np.concatenate([np.arange(0), *(i + s.start for i, s in zip(indices, self.variable_spans, strict=True))])
