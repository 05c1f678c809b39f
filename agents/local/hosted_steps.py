"""The local steps of all the agents that one rank hosts: hubs one by one, and the others together."""

from collections.abc import Hashable, Sequence

import numpy as np

from agents.admm.prediction import Subtree, fold_step
from agents.arrays import Array, Index, Mask, owners, spans
from agents.local.fast_path import FastSteps
from agents.local.hub import Hub, is_hub
from agents.local.local_steps import LocalSteps
from agents.local.problem import LocalProblem


class HostedSteps:
    def __init__(self, names: Sequence[Hashable], problems: Sequence[LocalProblem], fast_path: bool) -> None:
        self._problems = problems
        self._hubs = {place: Hub(problem) for place, problem in enumerate(problems) if fast_path and is_hub(problem)}
        self._is_plain = np.isin(np.arange(len(problems)), list(self._hubs), invert=True)
        self._plain, self._place = np.flatnonzero(self._is_plain).tolist(), (np.cumsum(self._is_plain) - 1).tolist()
        sizes = [sum(map(len, problem.shared)) for problem in problems]
        self._slots, self._plain_slots = spans(sizes), np.flatnonzero(self._is_plain[owners(sizes)])
        self._steps = (FastSteps if fast_path else LocalSteps)(
            [names[place] for place in self._plain], [problems[place] for place in self._plain]
        )

    def fits(self, problems: Sequence[LocalProblem]) -> bool:
        """Whether these problems have the same variables and limits as the present ones."""
        pairs = zip(self._problems, problems, strict=True)
        return all(old.size == new.size and np.array_equal(old.limited, new.limited) for old, new in pairs)

    def pose(self, problems: Sequence[LocalProblem], penalties: Array) -> None:
        self._problems = problems
        self._steps.pose([problems[place] for place in self._plain], penalties[self._plain_slots])
        for place, hub in self._hubs.items():
            hub.pose(problems[place], penalties[self._slots[place]])

    def penalize(self, places: Index, penalties: Array) -> None:
        """These agents have new penalties."""
        plain = [self._place[place] for place in places[self._is_plain[places]].tolist()]
        self._steps.penalize(plain, penalties[self._plain_slots])
        for place in self._hubs.keys() & places.tolist():
            self._hubs[place].penalize(penalties[self._slots[place]])

    def solve(self, targets: Array, due: Mask) -> Array:
        """The agents that are due take their step. Returns every agent's copies."""
        copies = np.empty_like(targets)
        copies[self._plain_slots] = self._steps.solve(targets[self._plain_slots], due[self._is_plain])
        for place, hub in self._hubs.items():
            if due[place]:
                hub.solve(targets[self._slots[place]])
            copies[self._slots[place]] = hub.variables[hub.shared]
        return copies

    def fold(self, place: int, subtree: Subtree) -> tuple[Array, Array]:
        if hub := self._hubs.get(place):
            return hub.fold(subtree)
        return fold_step(self._steps.affine(self._place[place]), subtree)

    def solution(self, place: int) -> dict[str, Array]:
        hub, steps = self._hubs.get(place), self._steps
        variables = hub.variables if hub else steps.variables[steps.variable_spans[self._place[place]]]
        return {name: variables[index] for name, index in self._problems[place].variables.items()}

    def costs(self) -> Array:
        """What each agent reports of its own."""
        costs = np.empty(len(self._problems))
        costs[self._is_plain] = self._steps.costs()
        costs[~self._is_plain] = [hub.problem.cost(self.solution(place)) for place, hub in self._hubs.items()]
        return costs

    def sums(self) -> tuple[float, float]:
        """The cost and the total, for the history."""
        in_hubs = sum(hub.variables[hub.problem.totalled].sum() for hub in self._hubs.values())
        return self.costs().sum(), self._steps.total() + in_hubs
