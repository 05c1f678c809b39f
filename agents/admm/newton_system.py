"""The Newton equations of an interior-point step. They have the tree's shape, so two passes solve them.

As in `prediction.py`, an agent's copies answer its targets, and it reflects 2·copy − target to the link's other end,
where that is the target. In this form no agent's equations are singular, however little its subtree can give way.
Targets and reflections are measured from the parent's copies before the step.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from agents.arrays import Array, spans
from agents.comm.tree import Tree
from agents.local.agent import Agent


class AgentEquations:
    """One agent's unknowns are the step of its free variables, and its targets on the links to its children."""

    def __init__(self, agent: Agent, penalties: Array, has_parent: bool) -> None:
        sizes = [len(link) for link in agent.problem.shared]
        free = len(agent.hessian)
        above = sizes[0] if has_parent else 0
        below = len(agent.shared) - above
        weighted = agent.copies.T * penalties
        self._free = free
        self._limits = agent.limits
        self._twice_above = 2 * agent.copies[:above]
        self._identity = np.eye(above)
        self._links = spans(sizes[has_parent:])
        self._reflect = np.hstack([2 * agent.copies[above:], -np.eye(below)])
        """From the unknowns, the reflections to the children."""
        self._matrix = np.eye(free + below, order="F")
        self._matrix[:free, :free] = agent.hessian + weighted @ agent.copies
        self._matrix[:free, free:] = -weighted[:, above:]
        self._by_parent = np.zeros((free + below, above), order="F")
        self._by_parent[:free] = weighted[:, :above]

    def factorize(self, barrier: Array, from_children: Sequence[Array]) -> Array:
        """`barrier` is each limit's curvature. A message tells how a reflection moves with the target."""
        free = self._free
        matrix = self._matrix.copy("F")
        matrix[:free, :free] += (self._limits.T * barrier).dot(self._limits)
        for link, slope in zip(self._links, from_children, strict=True):
            matrix[free:][link] -= slope.dot(self._reflect[link])
        self._factors, self._swaps, _ = dgetrf(matrix, overwrite_a=True)
        self._response = self._solve(self._by_parent) if len(self._identity) else self._by_parent
        return self._twice_above.dot(self._response[:free]) - self._identity

    def eliminate(self, descent: Array, from_children: Sequence[Array]) -> Array:
        """A message is the reflection of a target of 0. There is a column for each right side."""
        self._solution = self._solve(np.concatenate([descent, *from_children]))
        return self._twice_above.dot(self._solution[: self._free])

    def substitute(self, target: Array) -> list[Array]:
        """From the parent's reflection, the children's."""
        self.unknowns: Array = self._solution + self._response.dot(target)
        if not self._links:
            return []
        reflections = self._reflect.dot(self.unknowns)
        return [reflections[link] for link in self._links]

    def _solve(self, sides: Array) -> Array:
        return dgetrs(self._factors, self._swaps, sides)[0]


class NewtonSystem:
    """Of the hosted agents, whose vectors lie end to end."""

    def __init__(self, tree: Tree, agents: Sequence[Agent], penalties: Array) -> None:
        def by_agent(sizes: list[int]) -> dict[int, slice]:
            return dict(zip(tree.hosted, spans(sizes), strict=True))

        self._tree = tree
        self._free = by_agent([len(agent.hessian) for agent in agents])
        self._limits = by_agent([len(agent.limited) for agent in agents])
        slots = by_agent([len(agent.shared) for agent in agents])
        self._equations: dict[int, AgentEquations] = {}
        self._above: dict[int, slice] = {}
        is_free = []
        for number, agent in zip(tree.hosted, agents, strict=True):
            self._equations[number] = AgentEquations(agent, penalties[slots[number]], has_parent=number > 0)
            above = len(agent.problem.shared[0]) if number else 0
            self._above[number] = slice(slots[number].start, slots[number].start + above)
            is_free += [False] * above + [True] * len(agent.hessian) + [False] * (len(agent.shared) - above)
        self._is_free = np.array(is_free)

    def predict(self, barrier: Array, descent: Array, gaps: Array) -> tuple[Array, Array]:
        """Factorize, and solve for one right side. `gaps` are the slots' copies less the parents', which it closes."""

        def step(agent: int, from_children: list[Array]) -> Array:
            equations = self._equations[agent]
            slope = equations.factorize(barrier[self._limits[agent]], [child[:, :-1] for child in from_children])
            reflection = equations.eliminate(sides[self._free[agent]], [child[:, -1:] for child in from_children])
            return np.concatenate([slope, reflection + twice_gaps[self._above[agent]]], axis=1)

        sides, twice_gaps = descent[:, None], 2 * gaps[:, None]
        self._tree.up("newton", step)
        return self._substitute(columns=1)

    def correct(self, descents: Array) -> tuple[Array, Array]:
        """With the same factors, for further right sides that leave the gaps alone."""
        self._tree.up(
            "newton", lambda agent, below: self._equations[agent].eliminate(descents[self._free[agent]], below)
        )
        return self._substitute(descents.shape[1])

    def _substitute(self, columns: int) -> tuple[Array, Array]:
        """The steps of the free variables, and each slot's target."""
        found = {}

        def step(agent: int, target: Array) -> list[Array]:
            found[agent] = target
            return self._equations[agent].substitute(target)

        self._tree.down("newton", step, np.zeros((0, columns)))
        rows = np.concatenate([part for agent, own in self._equations.items() for part in (found[agent], own.unknowns)])
        return rows[self._is_free], rows[~self._is_free]
