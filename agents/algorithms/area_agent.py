"""An algorithm's agent: its area's problem, with the terms that the algorithm puts on its shared values."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from agents.arrays import Array
from agents.comm.exchange import Exchange
from agents.comm.links import LinkEnds
from agents.local.hosted_steps import HostedSteps
from agents.local.problem import LocalProblem
from agents.user_code import ProtocolError, numbers

# Of the natural scale. The first keeps every problem strictly convex, and the second stands for infinity.
LEAST_QUADRATIC = 1e-6
MOST_QUADRATIC = 1e10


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
        self.is_input = np.array(
            [flag for problem in own for link in problem.shared for flag in problem.is_input[link]], bool
        )
        self.has_solved = False

    def solve(self, linear: ArrayLike = 0.0, quadratic: ArrayLike = 0.0, centre: ArrayLike = 0.0) -> Array:
        ends = self._ends
        weight = self._term("quadratic", quadratic)
        ends.dual[:] = self._term("linear", linear)
        ends.globals[:] = self._term("centre", centre)
        if not (np.isfinite(ends.dual + ends.globals) & (weight >= 0)).all():
            raise ProtocolError("`solve` needs finite `linear` and `centre` terms, and a `quadratic` one of at least 0")
        np.copyto(ends.globals, ends.copy, where=weight == 0)
        penalty = np.minimum(np.maximum(weight, self._range[0]), self._range[1])
        if (changed := penalty != ends.penalty).any():
            ends.penalty[:] = penalty
            self.steps.penalize(np.unique(self._owner[changed]), penalty)
        ends.copy[:] = self.steps.solve(ends.target, self._all)
        self.copies = ends.copy.copy()
        self.has_solved = True
        return ends.copy.copy()

    def _term(self, name: str, given: ArrayLike) -> Array:
        values = numbers(f"`{name}`", given)
        if values.shape not in ((), (self.size,)):
            raise ProtocolError(f"`{name}` has the shape {values.shape}, but should be one number or {(self.size,)}")
        return values
