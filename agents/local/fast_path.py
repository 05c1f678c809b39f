"""The fast path: agents keep their affine steps for as long as those meet the KKT conditions."""

from collections.abc import Hashable, Sequence

import numpy as np

from agents.arrays import Array, BlockDiagonal, Mask, owners, spans
from agents.local.affine import KKT_TOLERANCE, AffineStep, active_limits
from agents.local.osqp_steps import OsqpSteps
from agents.local.problem import LocalProblem

# Limits mostly enter and leave one at a time. An agent that needs more changes than this asks OSQP, for the same
# solution. On case33bw-noon with an unreachable v_max, twice as many change nothing, and half as many change the run.
MOST_PIVOTS = 24


class FastSteps(OsqpSteps):
    """All of a rank's maps in one product, then a check of the KKT conditions. Only agents that fail it do more."""

    def __init__(self, names: Sequence[Hashable], problems: Sequence[LocalProblem]) -> None:
        super().__init__(names, problems)
        free = [problem.free for problem in problems]
        limits = [len(agent.limited) for agent in self.agents]
        inputs = [len(agent.shared) + 1 for agent in self.agents]
        self._maps = BlockDiagonal([2 * count for count in free], inputs)
        self._limits = BlockDiagonal(limits, free)
        self._windows = np.zeros((2, sum(limits)))
        windows = (self._windows[:, span] for span in spans(limits))
        self._steps = list(map(AffineStep, self.agents, self._maps.blocks, windows))
        self._stale: set[int] = set()
        """The agents whose maps must be made anew."""
        self._inputs = np.ones(sum(inputs))
        self._input_spans = spans(inputs)
        self._target_places = np.arange(len(self.copies)) + owners([count - 1 for count in inputs])
        self._free_owner = owners(free)
        self._limit_owner = owners(limits)
        self._free_places = np.arange(sum(free)) + np.repeat([span.start for span in self.free_spans], free).astype(int)
        self._multiplier_places = self._free_places + np.repeat(free, free).astype(int)

    def penalize(self, positions: Sequence[int], penalties: Array) -> None:
        super().penalize(positions, penalties)
        self._stale.update(positions)

    def expect(self, multipliers: Sequence[Array]) -> None:
        for step, own in zip(self._steps, multipliers, strict=True):
            step.activate(active_limits(step.agent, own))
        self._stale.update(range(len(self._steps)))

    def affine_step(self, position: int) -> AffineStep:
        self._refresh()
        return self._steps[position]

    def _refresh(self) -> None:
        while self._stale:
            step = self._steps[self._stale.pop()]
            step.factorize()
            step.tabulate()

    def _posed(self, penalties: Array) -> None:
        for step, block in zip(self._steps, self._limits.blocks, strict=True):
            block[:] = step.agent.limits
            # A side that the new problem leaves open cannot be active.
            bounds = {1.0: step.agent.upper, -1.0: step.agent.lower}
            step.activate({limit: side for limit, side in step.active.items() if np.isfinite(bounds[side][limit])})
        super()._posed(penalties)

    def _find_free(self, weighted_targets: Array, due: Mask) -> None:
        self._refresh()
        self._inputs[self._target_places] = weighted_targets
        answers = self._maps @ self._inputs
        self._free = answers[self._free_places]
        values = self._limits @ self._free
        failed = np.zeros_like(due)
        failed[self._limit_owner[(values < self._windows[0]) | (values > self._windows[1])]] = True
        is_optimal = (answers[self._multiplier_places] >= -KKT_TOLERANCE) & np.isfinite(self._free)
        failed[self._free_owner[~is_optimal]] = True
        for position in np.flatnonzero(failed & due).tolist():
            self._update_active_set(position, weighted_targets)

    def _update_active_set(self, position: int, weighted_targets: Array) -> None:
        step = self._steps[position]
        inputs = self._inputs[self._input_spans[position]]
        answer = step.block.dot(inputs)
        free = len(step.agent.hessian)
        active = step.pivot(answer)
        for _ in range(MOST_PIVOTS):
            if active is None or active is step.active:
                break
            step.activate(active)
            step.factorize()
            answer = step.answer(inputs)
            active = step.pivot(answer)
        if active is not step.active:
            step.activate(active_limits(step.agent, self._call_solver(position, weighted_targets)))
            step.factorize()
        else:
            self._free[self.free_spans[position]] = answer[:free]
        step.tabulate()
