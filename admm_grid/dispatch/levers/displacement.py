"""The PV that reactive power displaces, at inverters that give up p for q: E[max(0, available − √(S² − q²))].

That is convex in q. It enters as a quadratic spline, each of whose knots is a soft bound on q.
"""

from dataclasses import replace

import numpy as np

from admm_grid.arrays import Array, Index
from admm_grid.dispatch.area import Variables
from admm_grid.dispatch.bounds import ROUNDING, Limits
from admm_grid.dispatch.levers.lost_pv import LostPv
from admm_grid.dispatch.outcome import Dispatch, DispatchInputs
from admm_grid.dispatch.parts import Lever, Program
from admm_grid.dispatch.solver import AreaSolver
from admm_grid.network.inverters import reactive_limit

# As shares of the way from the q that first displaces anything to the end of the range. Losses are worth far less than
# PV, so the optimum mostly lies near the start.
KNOTS = np.array([0.0, 0.07, 0.17, 0.35, 0.62, 1.0])
# The two bounds of a knot stay this share of the range apart.
FIRST_KNOT = 1e-3


class Displacement(Lever):
    is_priced = True
    """Caps take its place: they keep p within what q leaves, and have their own price."""

    def __init__(self, inputs: DispatchInputs, pv: LostPv, limits: Limits) -> None:
        super().__init__(inputs)
        units, self._pv = self.hosted.inverters, pv
        self._gives_way = units.prefers_q & inputs.loop.controls.capping
        end = np.maximum(-limits.q_min, limits.q_max)
        start = np.maximum(reactive_limit(units.rating, pv.outputs[:, -1]), FIRST_KNOT * end)
        self._has_knots = self._gives_way & units.is_dispatched & (end - start > FIRST_KNOT * units.rating)
        self._knots = start[:, None] + np.maximum(end - start, 0.0)[:, None] * KNOTS
        left = np.maximum(reactive_limit(units.rating[:, None], self._knots), ROUNDING)
        slope = np.where(KNOTS > 0, pv.chance(left) * self._knots / left, 0.0)
        curvature = np.maximum.accumulate(np.diff(slope) / np.maximum(np.diff(self._knots), ROUNDING), axis=1)
        self._weights: Array = np.diff(curvature, prepend=0.0)

    def variables(self, agent: int) -> Variables:
        return Variables(states={"knots": len(self._rows(agent)[0])})

    def pose(self, program: Program) -> None:
        for model in program.models:
            problem, own, rows = model.problem, self.hosted.inverter_spans[model.agent], self._rows(model.agent)
            knots, at = problem.variables["knots"], self._knots[own][rows]
            problem.define(knots, 0.0)
            problem.add(knots, problem.variables["q"][rows[0]], 1.0)
            problem.bound(knots, -at, at, 1 / self._weights[own][rows])

    def read(self, solver: AreaSolver, plan: Dispatch) -> Dispatch:
        left = np.where(self._gives_way, reactive_limit(self.hosted.inverters.rating, plan.q), np.inf)
        lost = np.maximum(plan.curtailed, self._pv.above(left[:, None])[:, 0])
        return replace(plan, curtailed=lost, curtailed_share=lost / np.maximum(self._pv.mean, ROUNDING))

    def _rows(self, agent: int) -> tuple[Index, ...]:
        """The inverter and the knot of each of an area's soft bounds."""
        own = self.hosted.inverter_spans[agent]
        return np.nonzero((self._weights[own] > ROUNDING) & self._has_knots[own, None] & self.is_priced)
