"""The local steps of all the agents that one rank hosts: hubs one by one, and the others together."""

from collections.abc import Hashable, Sequence

import numpy as np

from agents.arrays import Array, Index, Mask, join, owners, spans
from agents.local.agent import Agent
from agents.local.elimination import Eliminated, Subtree, eliminate_children
from agents.local.fast_path import FastSteps
from agents.local.hub import Hub, is_hub
from agents.local.osqp_steps import OsqpSteps
from agents.local.problem import LocalProblem


class HostedSteps:
    """An agent is known by its position among the hosted ones. All but hubs have dense matrices."""

    def __init__(self, names: Sequence[Hashable], problems: Sequence[LocalProblem], fast_path: bool) -> None:
        self._problems = problems
        self._hubs = {
            position: Hub(problem) for position, problem in enumerate(problems) if fast_path and is_hub(problem)
        }
        self._is_dense = np.isin(np.arange(len(problems)), list(self._hubs), invert=True)
        self._dense = np.flatnonzero(self._is_dense).tolist()
        self._dense_position = (np.cumsum(self._is_dense) - 1).tolist()
        sizes = [sum(map(len, problem.shared)) for problem in problems]
        self._slots = spans(sizes)
        self._dense_slots = np.flatnonzero(self._is_dense[owners(sizes)])
        self._steps = (FastSteps if fast_path else OsqpSteps)(
            [names[position] for position in self._dense], [problems[position] for position in self._dense]
        )

    def fits(self, problems: Sequence[LocalProblem]) -> bool:
        """Whether these problems have the same variables and limits as the present ones."""
        pairs = zip(self._problems, problems, strict=True)
        return all(old.size == new.size and np.array_equal(old.limited, new.limited) for old, new in pairs)

    def pose(self, problems: Sequence[LocalProblem], penalties: Array) -> None:
        self._problems = problems
        self._steps.pose([problems[position] for position in self._dense], penalties[self._dense_slots])
        for position, hub in self._hubs.items():
            hub.pose(problems[position], penalties[self._slots[position]])

    def penalize(self, positions: Index, penalties: Array) -> None:
        """These agents have new penalties."""
        dense = [self._dense_position[position] for position in positions[self._is_dense[positions]].tolist()]
        self._steps.penalize(dense, penalties[self._dense_slots])
        for position in self._hubs.keys() & positions.tolist():
            self._hubs[position].penalize(penalties[self._slots[position]])

    def solve(self, targets: Array, due: Mask) -> Array:
        """The agents that are due take their step. Returns every agent's copies."""
        copies = np.empty_like(targets)
        copies[self._dense_slots] = self._steps.solve(targets[self._dense_slots], due[self._is_dense])
        for position, hub in self._hubs.items():
            if due[position]:
                hub.solve(targets[self._slots[position]])
            copies[self._slots[position]] = hub.variables[hub.shared]
        return copies

    def eliminate(self, position: int, subtree: Subtree) -> Eliminated:
        if hub := self._hubs.get(position):
            return hub.eliminate(subtree)
        return eliminate_children(self._steps.affine(self._dense_position[position]), subtree)

    def agents(self) -> list[Agent]:
        """Each agent's problem in dense matrices, a hub's too."""
        return [
            self._steps.agents[self._dense_position[position]] if is_dense else Agent(problem)
            for position, (problem, is_dense) in enumerate(zip(self._problems, self._is_dense, strict=True))
        ]

    def dense_entries(self) -> Array:
        """For each agent, the size of its largest matrix in `agents`."""
        return np.array([problem.free * problem.size for problem in self._problems], dtype=float)

    def free(self) -> Array:
        """All agents' free variables."""
        return join([self._variables(position)[: problem.free] for position, problem in enumerate(self._problems)])

    def move_to(self, free: Array) -> None:
        """Another method has led the agents to these free variables."""
        sizes = [problem.free for problem in self._problems]
        self._steps.move_to(free[self._is_dense[owners(sizes)]])
        for position, hub in self._hubs.items():
            hub.move_to(free[spans(sizes)[position]])

    def expect(self, multipliers: Sequence[Array]) -> None:
        """The limits that have these multipliers will probably be the active ones."""
        self._steps.expect([multipliers[position] for position in self._dense])

    def solution(self, position: int) -> dict[str, Array]:
        variables = self._variables(position)
        return {name: variables[index] for name, index in self._problems[position].variables.items()}

    def costs(self) -> Array:
        """What each agent reports of its own."""
        costs = np.empty(len(self._problems))
        costs[self._is_dense] = self._steps.costs()
        costs[~self._is_dense] = [hub.problem.cost(self.solution(position)) for position, hub in self._hubs.items()]
        return costs

    def sums(self) -> tuple[float, float]:
        """The cost and the total, for the history."""
        in_hubs = sum(hub.variables[hub.problem.totalled].sum() for hub in self._hubs.values())
        return self.costs().sum(), self._steps.total() + in_hubs

    def _variables(self, position: int) -> Array:
        if hub := self._hubs.get(position):
            return hub.variables
        return self._steps.variables[self._steps.variable_spans[self._dense_position[position]]]
