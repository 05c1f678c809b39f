"""An algorithm's agent: its area's problem, with the terms that the algorithm puts on its shared values."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agents.algorithms.collectives import Collective
from agents.arrays import Array
from agents.comm.exchange import Exchange
from agents.comm.links import LinkEnds
from agents.comm.tree import ALGORITHM_STREAM
from agents.local.agent import Agent
from agents.local.curvature import value_curvature
from agents.local.hosted_steps import HostedSteps
from agents.local.problem import LocalProblem
from agents.user_code import ProtocolError, numbers

# Of the natural scale. The first keeps every problem strictly convex, and the second stands for infinity.
LEAST_QUADRATIC = 1e-6
MOST_QUADRATIC = 1e10
# Of a matrix's largest entry: an eigenvalue so far below 0 is 0.
ROUNDING = 1e-9


class HostedAgent:
    """An `AreaAgent` for the hosted agents at these `positions`: one, or all for an elementwise algorithm.

    It keeps its last terms in its slots of `ends`, as the dual, the penalty and the global value.
    """

    def __init__(
        self, exchange: Exchange, positions: range, slots: slice, scale: Array, ends: LinkEnds, fast_path: bool
    ) -> None:
        tree = exchange.tree
        self.positions = positions
        self.slots = slots
        self._fast_path = fast_path
        self._names = [tree.names[tree.hosted[place]] for place in positions]
        self._ends = ends.view(slots)
        self._owner = exchange.position[slots] - positions.start
        first = tree.hosted[positions.start]
        self.name = self._names[0]
        self.parent = tree.names[tree.parent[first]] if first else None
        self.children = [tree.names[child] for child in tree.children[first]]
        self.rng, self.record = tree.generator(first, ALGORITHM_STREAM), partial(tree.record, first)
        self.size = len(self._owner)
        self.scale = scale[slots].copy()
        self.links: Mapping[Hashable, slice] = {
            tree.names[other]: slice(link.start - slots.start, link.stop - slots.start)
            for other in tree.neighbours(first)
            for link in [exchange.ends[first, other]]
        }
        self.side = np.sign(exchange.neighbour - exchange.agent)[slots].astype(float)
        self.copies = np.zeros(self.size)
        self.is_fresh = np.ones(self.size, dtype=bool)
        self._range = (LEAST_QUADRATIC * self.scale, MOST_QUADRATIC * self.scale)
        self._all = np.ones(len(positions), dtype=bool)
        self.has_solved = False

    def pose(self, problems: Sequence[LocalProblem]) -> None:
        own = problems[self.positions.start : self.positions.stop]
        if not (hasattr(self, "steps") and self.steps.fits(own)):
            self.steps: HostedSteps = HostedSteps(self._names, own, self._fast_path)
        self.steps.pose(own, self._ends.penalty.copy())
        self._dense: Agent | None = None
        self._problem = own[0]
        self.is_input = np.array(
            [flag for problem in own for link in problem.shared for flag in problem.is_input[link]], bool
        )
        self.has_solved = False

    def solve(self, linear: ArrayLike = 0.0, quadratic: ArrayLike = 0.0, centre: ArrayLike = 0.0) -> Array:
        ends = self._ends
        is_matrix = (matrix := numbers("`quadratic`", quadratic)).shape == (self.size, self.size)
        weight = self._term("quadratic", matrix.diagonal() if is_matrix else matrix)
        ends.dual[:] = self._term("linear", linear)
        ends.globals[:] = self._term("centre", centre)
        if not (np.isfinite(ends.dual + ends.globals) & (weight >= 0)).all():
            raise ProtocolError("`solve` needs finite `linear` and `centre` terms, and a `quadratic` one of at least 0")
        if is_matrix and self.size:
            self._solve_with_matrix(matrix)
            return self._solved()
        np.copyto(ends.globals, ends.copy, where=weight == 0)
        penalty = np.minimum(np.maximum(weight, self._range[0]), self._range[1])
        if (changed := penalty != ends.penalty).any():
            ends.penalty[:] = penalty
            self.steps.penalize(np.unique(self._owner[changed]), penalty)
        self.repeat_last_solve()
        return self._solved()

    def repeat_last_solve(self) -> None:
        """For an agent that skips the first iteration of a new problem, so that it has a solution of that."""
        self._ends.copy[:] = self.steps.solve(self._ends.target, self._all)
        self.has_solved = True

    def curvature(self, most: float = 1e6) -> Array:
        if not (self.has_solved and 0 < most <= MOST_QUADRATIC):
            raise ProtocolError(
                f"`curvature` must follow a solve, and needs a `most` above 0 and up to {MOST_QUADRATIC:g}"
            )
        ends = self._ends
        _, multipliers = self._solve_densely(np.diag(ends.penalty), ends.globals, ends.dual)
        return value_curvature(self._agent(), multipliers, most * self.scale)

    def sum(self, values: ArrayLike) -> Collective:
        return Collective("sum", values)

    def maximum(self, values: ArrayLike) -> Collective:
        return Collective("maximum", values)

    def pass_up(self, function: Callable[[dict[Hashable, Any]], Any]) -> Collective:
        return Collective("pass_up", function)

    def pass_down(self, function: Callable[[Any], Any]) -> Collective:
        return Collective("pass_down", function)

    def _solved(self) -> Array:
        self.copies = self._ends.copy.copy()
        return self.copies.copy()

    def _solve_with_matrix(self, matrix: Array) -> None:
        """Afterwards its slots hold simple terms that have the same solution and the same price."""
        ends, matrix = self._ends, (matrix + matrix.T) / 2
        if not np.isfinite(matrix).all() or np.linalg.eigvalsh(matrix)[0] < -ROUNDING * np.abs(matrix).max():
            raise ProtocolError("a matrix as the `quadratic` term must be finite and positive semidefinite")
        matrix += np.diag(self._range[0])
        free, _ = self._solve_densely(matrix, ends.globals, ends.dual)
        self.steps.move_to(free)
        ends.copy[:] = self._agent().copies @ free + self._agent().offset[self._agent().shared]
        ends.dual += matrix @ (ends.copy - ends.globals)
        ends.globals[:], self.has_solved = ends.copy, True

    def _solve_densely(self, matrix: Array, centre: Array, linear: Array) -> tuple[Array, Array]:
        agent = self._agent()
        agent.penalize(matrix)
        return agent.solve(matrix @ (centre - agent.offset[agent.shared]) - linear)

    def _agent(self) -> Agent:
        self._dense = self._dense or Agent(self._problem)
        return self._dense

    def _term(self, name: str, given: ArrayLike) -> Array:
        values = numbers(f"`{name}`", given)
        if values.shape not in ((), (self.size,)):
            raise ProtocolError(f"`{name}` has the shape {values.shape}, but should be one number or {(self.size,)}")
        return values
