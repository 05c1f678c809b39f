"""Relax and round: whole positions for the switches, from the optimum with continuous ones.

The relaxed problem is solved until no position moves by a quarter of a step. The controls then act on the rounded
positions until they are at rest, and the limits keep them so.
"""

from dataclasses import replace
from typing import Protocol

import numpy as np

from admm_grid.dispatch.bounds import Limits
from admm_grid.dispatch.loops.sqp import Sqp
from admm_grid.dispatch.outcome import Dispatch

# Rounding loses more than any later step gains.
MOST_STEPS, SMALL_MOVE, COST_TOLERANCE = 8, 0.25, 3e-4


class Relaxable(Protocol):
    is_relaxed: bool


class Rounding:
    def __init__(self, sqp: Sqp, lever: Relaxable) -> None:
        self._sqp, self._problem, self._lever, self._is_first = sqp, sqp.problem, lever, True

    def place(self, limits: Limits) -> bool:
        """Choose the positions that the next plans keep. A second time, False if none could meet the limits."""
        inputs, is_first, start = self._problem.inputs, self._is_first, self._problem.point(limits)
        self._is_first, self._keeps_clear = False, is_first and inputs.draw.count > 0
        self._come_to_rest(start)
        if is_first and not inputs.sets_taps:
            return True
        self._lever.is_relaxed = True
        relaxed = self._solve_relaxed(limits, may_fail=not is_first)
        self._lever.is_relaxed = False
        self._come_to_rest(replace(relaxed, positions=np.round(relaxed.positions)) if relaxed else start)
        return relaxed is not None

    def _solve_relaxed(self, limits: Limits, may_fail: bool) -> Dispatch | None:
        problem, penalty, tolerance = self._problem, self._sqp.penalty, self._problem.objective.tap_tolerance
        for _ in range(MOST_STEPS):
            before = problem.network.positions
            plan, progress, is_optimal = self._sqp.step(limits, tolerance, COST_TOLERANCE, tolerance)
            if progress is None:
                continue
            is_passed = progress.modelled_violation > tolerance / 2
            if may_fail and is_passed and penalty.has_failed(progress):
                return None
            move = problem.inputs.hosted.largest("switching", "switch", np.abs(plan.positions - before))
            if move < SMALL_MOVE and (is_optimal or is_passed):
                break
        return plan

    def _come_to_rest(self, plan: Dispatch) -> None:
        network, rest = self._problem.network, self._problem.inputs.loop.at_forecast(plan.set_points, switching=True)
        network.hold(plan.positions if rest.failed.any() else rest.flow.positions[:, 0])
        for limit in self._problem.limits:
            limit.anchor(network.positions, rest.flow.readings()[:, 0], self._keeps_clear)
