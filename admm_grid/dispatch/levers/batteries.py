"""The batteries' power in one period, pulled towards their schedules or held on them."""

from dataclasses import replace
from typing import cast

import numpy as np

from admm_grid.arrays import take
from admm_grid.dispatch.area import Variables
from admm_grid.dispatch.outcome import BatteryAims, Dispatch, DispatchInputs
from admm_grid.dispatch.parts import Lever, Program
from admm_grid.dispatch.solver import AreaSolver

# The rating's circle enters as a polygon within it, which has so many sides on either side of q = 0.
SIDES = 8
NORMALS = np.pi * (np.arange(SIDES) + 0.5) / SIDES


class BatteryPower(Lever):
    def __init__(self, inputs: DispatchInputs) -> None:
        super().__init__(inputs)
        self._aims = take(cast(BatteryAims, inputs.occasion.batteries), self.hosted.inverters.number)
        self._gives_vars = self.hosted.inverters.is_battery & (self.hosted.inverters.q_max > 0)

    def variables(self, agent: int) -> Variables:
        own, is_battery = self.hosted.inverter_spans[agent], self.hosted.areas[agent].inverters.is_battery
        sides = {"polygon": SIDES * int(self._gives_vars[own].sum())}
        return Variables({"discharge": len(is_battery)}, sides, {"discharge": is_battery.astype(complex)})

    def pose(self, program: Program) -> None:
        aims, rating = self._aims, self.hosted.inverters.rating
        for model in program.models:
            problem, own = model.problem, self.hosted.inverter_spans[model.agent]
            discharge, polygon = problem.variables["discharge"], problem.variables["polygon"]
            problem.bound(discharge, aims.low[own], aims.high[own])
            problem.pull(discharge, aims.penalty[own] / 2, aims.target[own])
            rows = np.flatnonzero(self._gives_vars[own]).repeat(SIDES)
            normals, most = np.resize(NORMALS, len(rows)), rating[own][rows] * np.cos(np.pi / SIDES / 2)
            problem.define(polygon, 0.0)
            problem.add(polygon, discharge[rows], np.cos(normals))
            problem.add(polygon, problem.variables["q"][rows], np.sin(normals))
            problem.bound(polygon, -most, most)

    def read(self, solver: AreaSolver, plan: Dispatch) -> Dispatch:
        discharge = solver.values("discharge").clip(self._aims.low, self._aims.high)
        return replace(plan, p=plan.p + discharge, discharge=discharge)
