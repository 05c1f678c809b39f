"""Taps and capacitors that the plan sets, as continuous variables. `loops.branching` makes them whole."""

from dataclasses import replace

import numpy as np

from admm_grid.arrays import Array
from admm_grid.dispatch.area import TAP_UNIT, Variables
from admm_grid.dispatch.levers.switches import read_positions
from admm_grid.dispatch.outcome import Dispatch, DispatchInputs
from admm_grid.dispatch.parts import REACH, Lever, Program
from admm_grid.dispatch.solver import AreaSolver
from agents.local.problem import LocalProblem

# A bank that is quite off carries no current to take a slope from, so one that may move keeps this share of itself.
LEAST_SHARE = 1e-3
# About the losses' curvature in a tap, in the unit of its variable. The trust region damps taps in this metric.
CURVATURE = 0.1


class SwitchPositions(Lever):
    def __init__(self, inputs: DispatchInputs) -> None:
        super().__init__(inputs)
        switches = self.hosted.switches
        self.start: Array = np.array([switch.position for switch in switches], dtype=float)
        ends = [(s.position,) * 2 if s.kind == "direction" else (s.lowest, s.highest) for s in switches]
        self.travel: Array = np.reshape(ends, (-1, 2)).T.astype(float)
        self.bounds: Array | None = None
        """A row of the lowest positions and one of the highest. Without them it has no variables."""
        self._is_bank = np.array([switch.kind == "capacitor" for switch in switches], dtype=bool)

    def within_bounds(self, positions: Array) -> Array:
        low, high = self.travel if self.bounds is None else self.bounds
        return positions.clip(low + LEAST_SHARE * (self._is_bank & (low < high)), high)

    def move_costs(self, positions: Array) -> Array:
        """By agent, for each column of positions."""
        return self.hosted.by_agent("switch", self.inputs.move_cost * np.abs(positions - self.start[:, None]), np.add)

    def variables(self, agent: int) -> Variables:
        count = 0 if self.bounds is None else len(self.start[self.hosted.spans["switch"][agent]])
        moves = count if self.inputs.move_cost else 0
        return Variables(free={"tap": count, "moved": moves}, states={"beyond_move": 2 * moves})

    def pose(self, program: Program) -> None:
        low, high = (self.within_bounds(np.full(len(self.start), end)) / TAP_UNIT for end in (-np.inf, np.inf))
        for model in program.models if self.bounds is not None else ():
            problem, own = model.problem, self.hosted.spans["switch"][model.agent]
            taps, now = problem.variables["tap"], program.start.positions[own] / TAP_UNIT
            problem.bound(taps, low[own], high[own])
            problem.pull(taps, CURVATURE * program.damping, now)
            if self.inputs.move_cost:
                self._price_moves(problem, self.start[own] / TAP_UNIT, now, CURVATURE * program.damping)

    def read(self, solver: AreaSolver, plan: Dispatch) -> Dispatch:
        return plan if self.bounds is None else replace(plan, positions=self.within_bounds(read_positions(solver)))

    def step_sizes(self, start: Dispatch, plan: Dispatch) -> Array:
        step, reach = (
            np.abs(plan.positions - start.positions) / TAP_UNIT,
            REACH * np.diff(self.travel, axis=0)[0] / TAP_UNIT,
        )
        return self.hosted.by_agent("switch", CURVATURE * np.column_stack([step**2, 2 * step * reach]), np.add).T

    def _price_moves(self, problem: LocalProblem, start: Array, now: Array, weight: float) -> None:
        """moved ≥ |tap − start|."""
        taps, moved, beyond = (problem.variables[name] for name in ("tap", "moved", "beyond_move"))
        sides = np.repeat([1.0, -1.0], len(taps))
        problem.define(beyond, sides * np.tile(start, 2))
        problem.add(beyond, np.tile(taps, 2), -sides)
        problem.add(beyond, np.tile(moved, 2), 1.0)
        problem.bound(beyond, 0.0, np.inf)
        problem.pull(moved, weight, np.abs(now - start))
        problem.price[moved] = self.inputs.move_cost * TAP_UNIT
