"""Consensus ADMM: local step, global average, dual update (Hassan et al., section III-B)."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial

import numpy as np

from agents.arrays import Array
from agents.exchange import Exchange
from agents.hosted_steps import HostedSteps
from agents.inspection import AgentState, AgentStates, Iteration
from agents.links import LinkEnds, make_links
from agents.penalty import Balancer
from agents.prediction import predict_targets
from agents.problem import LocalProblem
from agents.schedule import Jumps, Spells, Standing
from agents.settings import ConsensusOptions
from agents.tree import Tree

# A large penalty makes the global values move slowly however far they have to go. Past this multiple of its natural
# size, or of its dual, a move counts for more.
STIFF_PENALTY = 30.0
# An outage says nothing of how long the next steps will take.
SLOWEST_PACE = 8.0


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
        self._make_steps = partial(HostedSteps, [tree.names[a] for a in tree.hosted], fast_path=options.fast_path)
        self._steps = self._make_steps(problems)
        self._link_sizes = [[len(link) for link in problem.shared] for problem in problems]
        self._exchange = Exchange(tree, self._link_sizes)
        self._links = make_links(self._exchange, options)
        self._states = AgentStates(
            {tree.names[agent]: position for agent, position in tree.position.items()}, self._state
        )

        proposed = np.zeros(len(self._exchange.agent))
        for agent, scale in zip(tree.hosted, scales, strict=True):
            if agent:
                proposed[self._exchange.ends[agent, tree.parent[agent]]] = scale
        self._scale = proposed + self._exchange.trade("penalty", proposed[None])[0]
        self._balancer = None if options.penalty else Balancer(self._scale)
        self._relaxation = 1.0 if options.penalty else self._links.over_relaxation
        self._pace = 1.0
        """The rounds of messages that a step has been taking."""
        self._first_penalty = np.full_like(self._scale, options.penalty) if options.penalty else self._scale
        self.restart()
        self.pose(problems)

    def restart(self) -> None:
        """Forget the global values, duals and penalties. `pose` must follow."""
        self._ends = LinkEnds(*np.zeros((3, len(self._scale))), self._first_penalty)  # type: ignore[call-arg]
        self._schedule = Jumps() if self._balancer else Spells()

    def loosen(self) -> None:
        """Keep the global values and duals, but not the penalties that suited the last problem. `pose` must follow."""
        self._ends.penalty = self._first_penalty

    def pose(self, problems: Sequence[LocalProblem]) -> None:
        """Give the agents new problems with the same links. The next run starts from where the last one ended."""
        self._round += 1
        if not self._steps.fits(problems):
            self._steps = self._make_steps(problems)
        self._steps.pose(problems, self._ends.penalty)
        # A slot that has heard nothing of this problem is as far off as can be.
        self._residuals = np.ones((3, len(self._scale)))
        self._gap = np.zeros(len(self._scale))
        if self._balancer:
            self._balancer.restart()

    def run(self, tolerance: float, last_iteration: int, observe: Callable[[Iteration], None]) -> bool:
        """Iterate until both residuals are within the tolerance, and say whether they are."""
        schedule = self._schedule
        calm, steps = 0, schedule.begin(tolerance)
        while standing := self._spell(steps, last_iteration, observe, schedule.caution):
            calm = calm + 1 if standing.residual <= tolerance else 0
            if calm == self._links.calm_spells:
                self.optimal_cost = standing.lagrangian
                return True
            steps = 1 if calm else schedule.follow(standing, self._ends)
        return False

    def _spell(
        self, steps: int, last: int, observe: Callable[[Iteration], None], caution: float | None
    ) -> Standing | None:
        """So many steps, and a pass that tells everyone how things stand. None if the iterations run out first."""
        tree, by_agent, began = self._tree, self._exchange.by_agent, self._tree.iteration
        left = float(steps)
        self._links.begin(steps)
        while left:
            end = tree.iteration + math.ceil(self._pace * left)
            # The pass must cross every link, so during an outage the agents go on iterating.
            while tree.iteration < end or (
                self._link_sizes[0] and tree.faults.blocked_until(tree.iteration) > tree.iteration
            ):
                if tree.iteration >= last:
                    return None
                self._iterate(observe)
            residual, priced_gap = by_agent(self._residuals[:2].max(axis=0)), self._ends.dual * self._gap
            totals = by_agent(self._residuals[2], np.add), self._steps.costs() + by_agent(priced_gap, np.add)
            tree.attach([self._links.steps_left(), residual], totals)
            if caution:
                stay = self._ends.globals + self._ends.dual / self._ends.penalty
                own, opposite = predict_targets(tree, self._steps.fold, self._link_sizes, stay, caution)
                prediction = (own + opposite) / 2, self._ends.penalty * (opposite - own) / 2
            else:
                tree.announce("stopping", tree.up("stopping", lambda *_: ()))
            left, residual_heard, energy, lagrangian = tree.heard
        self._pace = min((self._pace + (tree.iteration - began) / steps) / 2, SLOWEST_PACE)
        return Standing(residual_heard, energy, lagrangian, prediction if caution else None)

    def solution(self, position: int) -> dict[str, Array]:
        """The variables of the agent at this position among the hosted ones."""
        return self._steps.solution(position)

    def _iterate(self, observe: Callable[[Iteration], None]) -> None:
        """One round of messages."""
        tree, ends, penalty = self._tree, self._ends, self._ends.penalty
        tree.iteration += 1
        ends.copy = self._steps.solve(ends.target, self._links.due)  # eq. 24
        theirs, heard = self._links.hear(ends)
        gap, move = (ends.copy - theirs) / 2, (ends.copy + theirs) / 2 - ends.globals
        ends.globals = ends.globals + heard * self._relaxation * move  # eq. 26, 27
        ends.dual = ends.dual + heard * self._relaxation * ends.penalty * gap  # eq. 28 to 31

        stiffness = np.maximum(ends.penalty / (STIFF_PENALTY * np.maximum(self._scale, np.abs(ends.dual))), 1.0)
        energy = ends.penalty * (gap**2 + move**2)
        np.copyto(self._residuals, np.abs([2 * gap, self._relaxation * move * stiffness, energy]), where=heard)
        np.copyto(self._gap, gap, where=heard)
        if self._balancer:
            ends.penalty = self._balancer.adapt(ends.penalty, gap, move, heard & self._links.adapts)
        if ends.penalty is not penalty:
            self._steps.penalize(np.unique(self._exchange.position[ends.penalty != penalty]), ends.penalty)

        # Only the history looks at all ranks. No agent learns of it.
        ranks = tree.world.stack(np.array([*self._residuals[:2].max(axis=1, initial=0.0), *self._steps.sums()]))
        figures = *ranks[:, :2].max(axis=0).tolist(), *ranks[:, 2:].sum(axis=0).tolist()
        observe(Iteration(tree.iteration, self._round, *figures, self._states))  # type: ignore[call-arg]

    def _state(self, position: int) -> AgentState:
        tree, agent = self._tree, self._tree.hosted[position]

        def by_link(values: Array) -> dict[Hashable, Array]:
            return {
                tree.names[other]: values[self._exchange.ends[agent, other]].copy() for other in tree.neighbours(agent)
            }

        return AgentState(tree.names[agent], self.solution(position), *map(by_link, vars(self._ends).values()))
