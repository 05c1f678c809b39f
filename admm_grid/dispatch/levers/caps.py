"""Caps on active power (Hassan et al., eq. 14, 33 and 34). The lever has no variables until a plan needs it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from admm_grid.arrays import Array
from admm_grid.dispatch.area import Variables
from admm_grid.dispatch.bounds import ROUNDING, sharing_weights
from admm_grid.dispatch.levers.cap_table import CHORDS, CapTable
from admm_grid.dispatch.outcome import Dispatch, DispatchInputs
from admm_grid.dispatch.parts import Lever, Program
from admm_grid.dispatch.solver import AreaSolver


class Caps(Lever):
    def __init__(self, inputs: DispatchInputs) -> None:
        super().__init__(inputs)
        self.table: CapTable | None = None
        self._d, self._curtailed = np.zeros((2, len(self.hosted.inverters.bus)))

    def variables(self, agent: int) -> Variables:
        count = len(self.hosted.areas[agent].inverters.bus) if self.table else 0
        injects: dict[str, complex] = {"curtailed": -1} if self.table else {}
        return Variables(free={"curtailed": count}, states={"chords": 2 * CHORDS * count}, injects=injects)

    def pose(self, program: Program) -> None:
        if not (table := self.table):
            return
        hosted, limits, units = self.hosted, program.start.limits, self.hosted.inverters
        table.tabulate(limits)
        self._d, sharing = np.minimum(self._d, table.most), sharing_weights(units)
        slope, bound, widest = table.chords(self._d, limits, units.is_dispatched & ~hosted.feeder.is_source[units.bus])
        price, curvature = table.costs(self._d, self._curtailed)
        for model in program.models:
            problem, own = model.problem, hosted.inverter_spans[model.agent]
            q, d, chords = (problem.variables[name] for name in ("q", "curtailed", "chords"))
            problem.bound(q, -widest[own, 0], widest[own, 1])
            problem.bound(d, 0.0, table.most[own])
            problem.pull(d, curvature[own] + sharing[own], self._d[own])
            problem.price[d] = price[own]
            length = np.hypot(1.0, slope[own]).ravel()
            problem.define(chords, 0.0)
            problem.add(chords, q.repeat(2 * CHORDS), np.tile(np.repeat([-1.0, 1.0], CHORDS), len(q)) / length)
            problem.add(chords, d.repeat(2 * CHORDS), slope[own].ravel() / length)
            problem.bound(chords, -np.inf, bound[own].ravel() / length)

    def read(self, solver: AreaSolver, plan: Dispatch) -> Dispatch:
        if not (table := self.table):
            return plan
        self._d = solver.values("curtailed").clip(0.0, table.most)
        cap, self._curtailed = table.choose(self._d)
        share = self._curtailed / np.maximum(table.mean, ROUNDING)
        return replace(plan, p=plan.p - self._d, cap=cap, curtailed=self._curtailed, curtailed_share=share)

    def totals(self, plan: Dispatch) -> list[Array]:
        own = (plan.curtailed, self.table.mean) if self.table else ()
        return [self.hosted.by_agent("inverter", power, np.add) for power in own]

    def hear(self, sums: Sequence[float]) -> None:
        if self.table:
            curtailed, available = sums
            self.table.usual_share = curtailed / max(available, ROUNDING)
