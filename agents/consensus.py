"""Consensus ADMM: local step, global average, dual update (Hassan et al., section III-B)."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from agents.arrays import Array
from agents.exchange import Exchange
from agents.fast_path import FastSteps
from agents.inspection import AgentState, AgentStates, Iteration
from agents.links import LinkEnds, make_links
from agents.local_steps import LocalSteps
from agents.penalty import Balancer
from agents.prediction import predict_targets
from agents.problem import LocalProblem
from agents.settings import ConsensusOptions
from agents.tree import Tree

# A large penalty makes the global values move slowly however far they have to go. Past this multiple of its natural
# size, or of its dual, a move counts for more.
STIFF_PENALTY = 30.0


class Consensus:
    """The agents that this rank hosts, and their ends of the links. All state lasts from one `run` to the next.

    `scales` gives, for each agent, the natural penalties of the link to its parent: where self-tuning starts.
    """

    def __init__(
        self, tree: Tree, problems: Sequence[LocalProblem], scales: Sequence[Array], options: ConsensusOptions
    ) -> None:
        self._tree, self._round = tree, 0
        self.optimal_cost = np.nan
        """The Lagrangian at the end of a run that converged. Its error is of second order in the residuals."""
        names = [tree.names[agent] for agent in tree.hosted]
        self._steps = (FastSteps if options.fast_path else LocalSteps)(names, problems)
        self._link_sizes = [[len(link) for link in problem.shared] for problem in problems]
        self._exchange = Exchange(tree, self._link_sizes)
        self.links = make_links(self._exchange, options)
        self._states = AgentStates({name: position for position, name in enumerate(names)}, self._state)

        proposed = np.zeros(len(self._steps.copies))
        for agent, scale in zip(tree.hosted, scales, strict=True):
            if agent:
                proposed[self._exchange.ends[agent, tree.parent[agent]]] = scale
        self._scale = proposed + self._exchange.trade("penalty", proposed[None])[0]
        self._balancer = None if options.penalty else Balancer(self._scale)
        self._relaxation = 1.0 if options.penalty else self.links.over_relaxation
        self._first_penalty = np.full_like(self._scale, options.penalty) if options.penalty else self._scale
        self.restart()
        self.pose(problems)

    def restart(self) -> None:
        """Forget the global values, duals and penalties. `pose` must follow."""
        self._ends = LinkEnds(*np.zeros((3, len(self._scale))), self._first_penalty)  # type: ignore[call-arg]

    def pose(self, problems: Sequence[LocalProblem]) -> None:
        """Give the agents new numbers for the same variables. The next run starts from where the last one ended."""
        self._round += 1
        self._steps.pose(problems, self._ends.penalty)
        # A slot that has heard nothing of this problem is as far off as can be.
        self._residuals = np.ones((2, len(self._scale)))
        if self._balancer:
            self._balancer.restart()

    def predict(self) -> None:
        """After `pose`: start from where the new problems would end under the last ones' active limits."""
        steps, ends = [self._steps.affine(position) for position in range(len(self._link_sizes))], self._ends
        own, opposite = predict_targets(self._tree, steps, self._link_sizes)
        ends.globals, ends.dual = (own + opposite) / 2, ends.penalty * (opposite - own) / 2

    def run(self, tolerance: float, last_iteration: int, observe: Callable[[Iteration], None]) -> bool:
        """Iterate until both residuals are within the tolerance, and say whether they are."""
        tree = self._tree
        while tree.iteration < last_iteration:
            tree.iteration += 1
            priced_gaps = self._iterate()
            # Only the simulator looks at all ranks: to record the history, and to stop everyone together.
            own = np.array([*self._residuals.max(axis=1, initial=0.0), *self._steps.sums(), priced_gaps])
            ranks = tree.world.stack(own)
            primal, dual = ranks[:, :2].max(axis=0).tolist()
            cost, total, priced_gaps = ranks[:, 2:].sum(axis=0).tolist()
            observe(Iteration(tree.iteration, self._round, primal, dual, cost, total, self._states))
            if self.links.confirm(primal <= tolerance and dual <= tolerance):
                self.optimal_cost = cost + priced_gaps
                return True
        return False

    def solution(self, position: int) -> dict[str, Array]:
        """The variables of the agent at this position among the hosted ones."""
        variables = self._steps.variables[self._steps.variable_spans[position]]
        return {name: variables[index] for name, index in self._steps.agents[position].problem.variables.items()}

    def _iterate(self) -> float:
        """One round. Returns Σ dual·(copy − global), which turns the agents' costs into the Lagrangian."""
        ends, penalty = self._ends, self._ends.penalty
        ends.copy = self._steps.solve(ends.target, self.links.due)  # eq. 24
        theirs, heard = self.links.hear(ends)
        gap, move = (ends.copy - theirs) / 2, (ends.copy + theirs) / 2 - ends.globals
        ends.globals = ends.globals + heard * self._relaxation * move  # eq. 26, 27
        ends.dual = ends.dual + heard * self._relaxation * ends.penalty * gap  # eq. 28 to 31

        stiffness = np.maximum(ends.penalty / (STIFF_PENALTY * np.maximum(self._scale, np.abs(ends.dual))), 1.0)
        np.copyto(self._residuals, np.abs([2 * gap, self._relaxation * move * stiffness]), where=heard)
        if self._balancer:
            ends.penalty = self._balancer.adapt(ends.penalty, gap, move, heard & self.links.adapts)
        if ends.penalty is not penalty:
            self._steps.penalize(np.unique(self._exchange.position[ends.penalty != penalty]).tolist(), ends.penalty)
        return float(ends.dual @ gap)

    def _state(self, position: int) -> AgentState:
        tree, agent = self._tree, self._tree.hosted[position]

        def by_link(values: Array) -> dict[Hashable, Array]:
            return {
                tree.names[other]: values[self._exchange.ends[agent, other]].copy() for other in tree.neighbours(agent)
            }

        return AgentState(tree.names[agent], self.solution(position), *map(by_link, vars(self._ends).values()))
