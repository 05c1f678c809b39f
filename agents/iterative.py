"""What the agents of every algorithm have in common: their links, batches of iterations, and a history."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from agents.arrays import Array
from agents.comm.exchange import Exchange
from agents.comm.links import LinkEnds, make_links
from agents.comm.traffic import FULL_BITS
from agents.comm.tree import Tree
from agents.inspection import AgentState, AgentStates, Iteration
from agents.local.problem import LocalProblem
from agents.settings import ConsensusOptions

# A large penalty makes the global values move slowly however far they have to go. Past this multiple of its natural
# size, or of its dual, a move counts for more.
# The trial takes 487 iterations, as with 15, and 565 with 60.
LARGE_PENALTY = 30.0
# In rounds of messages for a step. An outage says nothing of how long the next steps will take: after one of 130
# iterations, case33bw-paper needs 329 in all, and 1,683 without this bound.
SLOWEST_PACE = 8.0


class IterativeMethod(ABC):
    """The agents that this rank hosts, and their ends of the links. All state lasts from one `run` to the next.

    `scales` gives, for each agent, the natural penalties of the link to its parent.
    """

    _ends: LinkEnds

    def __init__(
        self,
        tree: Tree,
        problems: Sequence[LocalProblem],
        scales: Sequence[Array],
        options: ConsensusOptions,
        rows: int | None = None,
        keeps_in_step: bool = False,
    ) -> None:
        self._tree = tree
        self._round = 0
        self._next_kind = "iteration"
        self.optimal_cost = np.nan
        """The Lagrangian at the end of a run that converged. Its error is of second order in the residuals."""
        self.is_optimal = True
        """False after a run that came to rest with its residuals still large."""
        self.has_diverged = False
        self._link_sizes = [[len(link) for link in problem.shared] for problem in problems]
        self._exchange = Exchange(tree, self._link_sizes)
        self._links = make_links(self._exchange, options, rows, keeps_in_step)
        self._states = AgentStates(
            {tree.names[agent]: position for agent, position in tree.position.items()}, self._state
        )
        proposed = np.zeros(len(self._exchange.agent))
        for agent, scale in zip(tree.hosted, scales, strict=True):
            if agent:
                proposed[self._exchange.ends[agent, tree.parent[agent]]] = scale
        bits = np.where(self._exchange.is_parent, 0.0, FULL_BITS)
        sent = self._exchange.hooked("send", "penalty", np.where(bits > 0, proposed, np.nan)[None])
        heard = self._exchange.hooked("receive", "penalty", self._exchange.trade_reliably("penalty", sent, bits))[0]
        self._scale = np.where(bits > 0, proposed, np.abs(heard))
        self._pace = 1.0
        """The rounds of messages that a step has been taking: the mean of the last batch's and the value before."""

    @abstractmethod
    def pose(self, problems: Sequence[LocalProblem]) -> None:
        """Give the agents new problems with the same links. The next run starts from where the last one ended."""

    @abstractmethod
    def run(self, tolerance: float, last_iteration: int, observe: Callable[[Iteration], None]) -> bool:
        """Iterate until the agents are at rest, and say whether they are."""

    @abstractmethod
    def restart(self) -> None:
        """Forget all state. `pose` must follow."""

    @abstractmethod
    def loosen(self) -> None:
        """The next problem is of another moment, though a similar one. `pose` must follow."""

    @abstractmethod
    def solution(self, position: int) -> dict[str, Array]:
        """The variables of the agent at this position among the hosted ones."""

    @abstractmethod
    def _iterate(self) -> tuple[Array, Sequence[float]]:
        """One round of messages. For the history, returns each slot's two residuals, and the cost and the total."""

    @abstractmethod
    def _check_progress(self) -> Sequence[float]:
        """A pass that reports progress to everyone: the most steps that any agent has left, and other figures."""

    def iterate(self, count: int, observe: Callable[[Iteration], None]) -> None:
        """Exactly so many rounds of messages, with no pass that checks them."""
        self._links.begin(count)
        self.is_optimal = False
        for _ in range(count):
            self._tree.iteration += 1
            observe(self._record(*self._iterate()))

    def _batch(self, steps: int, last_iteration: int, observe: Callable[[Iteration], None]) -> list[float] | None:
        """So many steps, and the figures of `_check_progress` after them. None if the iterations run out first."""
        tree = self._tree
        began = tree.iteration
        left = float(steps)
        self._links.begin(steps)
        while left > 0:
            end = tree.iteration + math.ceil(self._pace * left)
            # The pass must cross every link, so during an outage the agents go on iterating.
            while tree.iteration < end or (
                self._link_sizes[0] and tree.faults.blocked_until(tree.iteration) > tree.iteration
            ):
                if tree.iteration >= last_iteration:
                    return None
                tree.iteration += 1
                observe(self._record(*self._iterate()))
            left, *figures = self._check_progress()
        self._pace = min((self._pace + (tree.iteration - began) / steps) / 2, SLOWEST_PACE)
        return figures

    def _record(self, residuals: Array, sums: Sequence[float]) -> Iteration:
        """Only the history looks at all ranks. No agent learns of it."""
        kind, self._next_kind = self._next_kind, "iteration"
        ranks = self._tree.world.stack(np.array([*residuals.max(axis=1, initial=0.0), *sums]))
        primal, dual = ranks[:, :2].max(axis=0).tolist()
        cost, total = ranks[:, 2:].sum(axis=0).tolist()
        return Iteration(
            number=self._tree.iteration,
            round=self._round,
            primal_residual=primal,
            dual_residual=dual,
            cost=cost,
            total=total,
            agents=self._states,
            kind=kind,
        )

    def _state(self, position: int) -> AgentState:
        tree = self._tree
        agent = self._tree.hosted[position]

        def by_link(values: Array) -> dict[Hashable, Array]:
            return {
                tree.names[other]: values[self._exchange.ends[agent, other]].copy() for other in tree.neighbours(agent)
            }

        return AgentState(
            name=tree.names[agent],
            variables=self.solution(position),
            copies=by_link(self._ends.copy),
            globals=by_link(self._ends.globals),
            duals=by_link(self._ends.dual),
            penalties=by_link(self._ends.penalty),
        )
