"""Relax and round: whole positions for the switches, from the optimum with continuous ones.

The relaxed problem is solved until no position moves by a quarter of a step. The controls then act on the rounded
positions until they are at rest, and the limits keep them so.
"""

from dataclasses import replace
from typing import Protocol, cast

import numpy as np

from admm_grid.arrays import Array
from admm_grid.control.dead_bands import BAND_PAD
from admm_grid.control.equilibrium import Equilibrium, SetPoints
from admm_grid.dispatch.bounds import Limits
from admm_grid.dispatch.loops.sqp import Sqp
from admm_grid.dispatch.outcome import Dispatch

# Rounding loses more than any later step gains.
MOST_STEPS, SMALL_MOVE, COST_TOLERANCE = 8, 0.25, 3e-4
# A hundredth of what a plan keeps clear of a band's edges.
FLOW_TOLERANCE = BAND_PAD / 100


class Relaxable(Protocol):
    is_relaxed: bool


class Rounding:
    def __init__(self, sqp: Sqp, lever: Relaxable) -> None:
        self._sqp, self._problem, self._lever, self._is_first = sqp, sqp.problem, lever, True
        self._rest: Equilibrium | None = None

    def place(self, limits: Limits) -> Dispatch | None:
        """Choose the positions that the next plans keep. If none could meet the limits, it gives the closest plan.

        The first choice is made all the same, where the shortfall is to be measured.
        """
        inputs, is_first = self._problem.inputs, self._is_first
        self._keeps_clear = is_first and inputs.draw.count > 0
        self._come_to_rest(self._problem.point(limits).set_points)
        if inputs.sets_taps or not is_first:
            start = self._problem.point(limits)
            self._lever.is_relaxed = True
            relaxed = self._solve_relaxed(limits, may_fail=not (is_first and self._sqp.measures_shortfall))
            self._lever.is_relaxed = False
            if relaxed.status == "infeasible":
                self._problem.network.hold(start.positions)
                return relaxed
            self._come_to_rest(replace(relaxed.set_points, positions=np.round(relaxed.positions)))
        self._is_first = False
        return None

    def keep(self, other: SetPoints) -> None:
        """The positions of another plan, which has placed them already."""
        self._keeps_clear = self._problem.inputs.draw.count > 0
        self._come_to_rest(other)

    def _solve_relaxed(self, limits: Limits, may_fail: bool) -> Dispatch:
        problem, penalty, tolerance = self._problem, self._sqp.penalty, self._problem.objective.tap_tolerance
        for _ in range(MOST_STEPS):
            before = problem.network.positions
            plan, progress, is_optimal = self._sqp.step(limits, tolerance, COST_TOLERANCE, tolerance)
            if progress is None:
                continue
            is_passed = progress.modelled_violation > tolerance / 2
            if may_fail and is_passed and penalty.has_failed(progress):
                return self._sqp.infeasible(plan, progress.violation, tolerance)
            move = problem.inputs.hosted.largest("switching", "switch", np.abs(plan.positions - before))
            if move < SMALL_MOVE and (is_optimal or is_passed):
                break
        return plan

    def _come_to_rest(self, set_points: SetPoints) -> None:
        network, loop = self._problem.network, self._problem.inputs.loop
        self._rest = rest = loop.operate(set_points, *loop.forecast(), self._rest, FLOW_TOLERANCE)
        network.hold(cast(Array, set_points.positions) if rest.failed.any() else rest.flow.positions[:, 0])
        for limit in self._problem.limits:
            limit.anchor(network.positions, rest.flow.readings()[:, 0], self._keeps_clear)
