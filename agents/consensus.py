"""Consensus ADMM: local step, global average, dual update (Hassan et al., section III-B)."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from agents.arrays import Array, join
from agents.exchange import Exchange
from agents.inspection import AgentState, AgentStates, Iteration
from agents.local_steps import LocalSteps
from agents.penalty import Balancer
from agents.problem import LocalProblem
from agents.tree import Tree

OVER_RELAXATION = 1.6
# A large penalty makes the global values move slowly however far they have to go. Past this multiple of its natural
# size, a move counts for more.
STIFF_PENALTY = 10.0


class Consensus:
    """The agents that this rank hosts, and their ends of the links. All state lasts from one `run` to the next.

    `scales` gives each agent's natural penalties for the link to its parent. With no `penalty` they are the start of
    self-tuning, over-relaxed ADMM; with one, the method is textbook ADMM with that ρ throughout.
    """

    def __init__(
        self, tree: Tree, problems: Sequence[LocalProblem], scales: Sequence[Array], penalty: float | None = None
    ) -> None:
        self._tree, self._round = tree, 1
        self.optimal_cost = np.nan
        """The Lagrangian at the end of a run that converged. Its error is of second order in the residuals."""
        names = [tree.names[agent] for agent in tree.hosted]
        self._steps = LocalSteps(names, problems)
        self._exchange = Exchange(tree, [[len(link) for link in problem.shared] for problem in problems])
        self._states = AgentStates({name: position for position, name in enumerate(names)}, self._state)

        proposed = np.zeros(len(self._steps.copies))
        for agent, scale in zip(tree.hosted, scales, strict=True):
            if agent:
                proposed[self._exchange.ends[agent, tree.parent[agent]]] = scale
        self._scale = proposed + self._exchange.trade("penalty", proposed[None])[0]
        self._balancer = None if penalty else Balancer(self._scale)
        self._relaxation = 1.0 if penalty else OVER_RELAXATION
        self._penalty = np.full_like(self._scale, penalty) if penalty else self._scale
        self._global, self._dual = np.zeros_like(self._scale), np.zeros_like(self._scale)
        self._variables = join([np.zeros(problem.size) for problem in problems])
        self._steps.penalize(range(len(problems)), self._penalty)

    def pose(self, problems: Sequence[LocalProblem]) -> None:
        """Give the agents new numbers for the same variables. The next run starts from where the last one ended."""
        self._round += 1
        self._steps.pose(problems)
        self._steps.penalize(range(len(problems)), self._penalty)
        if self._balancer:
            self._balancer.restart()

    def run(self, tolerance: float, last_iteration: int, observe: Callable[[Iteration], None]) -> bool:
        """Iterate until both residuals are within the tolerance, and say whether they are."""
        while self._tree.iteration < last_iteration:
            self._tree.iteration += 1
            gap, move = self._iterate()
            dual = move * np.maximum(self._penalty / (STIFF_PENALTY * self._scale), 1.0)
            # Only the simulator looks at all ranks: to record the history, and to stop everyone together.
            priced_gaps = self._dual @ (self._variables[self._steps.copies] - self._global)
            own = np.array(
                [gap.max(initial=0.0), dual.max(initial=0.0), *self._steps.sums(self._variables), priced_gaps]
            )
            ranks = self._tree.world.stack(own)
            residuals, sums = ranks[:, :2].max(axis=0).tolist(), ranks[:, 2:].sum(axis=0).tolist()
            observe(
                Iteration(self._tree.iteration, self._round, residuals[0], residuals[1], sums[0], sums[1], self._states)
            )
            if max(residuals) <= tolerance:
                self.optimal_cost = sums[0] + sums[2]
                return True
            if self._balancer:
                self._set_penalty(self._balancer.adapt(self._penalty, gap, move))
        return False

    def solution(self, position: int) -> dict[str, Array]:
        """The variables of the agent at this position among the hosted ones."""
        variables = self._variables[self._steps.variable_spans[position]]
        return {name: variables[index] for name, index in self._steps.agents[position].problem.variables.items()}

    def _iterate(self) -> tuple[Array, Array]:
        """One iteration; returns the gap between the copies and the move of the global value, for each slot."""
        self._variables = self._steps.solve(self._global - self._dual / self._penalty)  # eq. 24
        copy = self._variables[self._steps.copies]
        (theirs,) = self._exchange.trade("consensus", copy[None])
        move = self._relaxation * ((copy + theirs) / 2 - self._global)
        self._global = self._global + move  # eq. 26, 27
        self._dual = self._dual + self._relaxation * self._penalty * (copy - theirs) / 2  # eq. 28 to 31
        return np.abs(copy - theirs), np.abs(move)

    def _set_penalty(self, penalty: Array) -> None:
        if penalty is not self._penalty:
            changed = np.unique(self._exchange.position[penalty != self._penalty])
            self._penalty = penalty
            self._steps.penalize(changed.tolist(), penalty)

    def _state(self, position: int) -> AgentState:
        tree, agent = self._tree, self._tree.hosted[position]

        def by_link(values: Array) -> dict[Hashable, Array]:
            return {
                tree.names[other]: values[self._exchange.ends[agent, other]].copy() for other in tree.neighbours(agent)
            }

        links = map(by_link, (self._variables[self._steps.copies], self._global, self._dual, self._penalty))
        return AgentState(tree.names[agent], self.solution(position), *links)
