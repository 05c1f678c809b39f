"""The local steps of all the agents that one rank hosts."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from agents.agent import Agent, LocalSolveError
from agents.arrays import Array, BlockDiagonal, join, spans
from agents.problem import LocalProblem


class LocalSteps:
    """One OSQP call per agent. The agents' vectors lie end to end; no agent reads another's part."""

    def __init__(self, names: Sequence[Hashable], problems: Sequence[LocalProblem]) -> None:
        self.names = names
        self.agents = [Agent(problem) for problem in problems]
        sizes, free = [problem.size for problem in problems], [problem.free for problem in problems]
        self.variable_spans, self.free_spans = spans(sizes), spans(free)
        self.copy_spans = spans([len(agent.shared) for agent in self.agents])
        starts = [span.start for span in self.variable_spans]
        self.copies = join([a.shared + start for a, start in zip(self.agents, starts, strict=True)]).astype(np.intp)
        self._totalled = join([p.totalled + start for p, start in zip(problems, starts, strict=True)]).astype(np.intp)
        self._slope = BlockDiagonal(sizes, free)
        self._collect()

    def pose(self, problems: Sequence[LocalProblem]) -> None:
        for agent, problem in zip(self.agents, problems, strict=True):
            agent.pose(problem)
        self._collect()

    def penalize(self, positions: Iterable[int], penalties: Array) -> None:
        for position in positions:
            self.agents[position].penalize(penalties[self.copy_spans[position]])

    def solve(self, targets: Array) -> Array:
        """Every agent's variables."""
        return self._slope @ self._free_variables(targets) + self._offset

    def sums(self, variables: Array) -> tuple[float, float]:
        """The cost and the total, for the history."""
        return self._constant + float(self._weight @ np.square(variables - self._aim)), variables[self._totalled].sum()

    def _free_variables(self, targets: Array) -> Array:
        return join([self._call_solver(position, targets)[0] for position in range(len(self.agents))])

    def _call_solver(self, position: int, targets: Array) -> tuple[Array, Array]:
        try:
            return self.agents[position].solve(targets[self.copy_spans[position]])
        except LocalSolveError as error:
            raise LocalSolveError(f"agent {self.names[position]} could not take its step: {error}") from None

    def _collect(self) -> None:
        for block, agent in zip(self._slope.blocks, self.agents, strict=True):
            block[:] = agent.condensed.slope
        self._offset = join([agent.condensed.offset for agent in self.agents])
        self._constant = sum(agent.problem.constant for agent in self.agents)
        self._weight = join([agent.problem.weight for agent in self.agents])
        self._aim = join([agent.problem.aim for agent in self.agents])
