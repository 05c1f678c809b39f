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
from agents.local.problem import LocalProblem


class Caps(Lever):
    def __init__(self, inputs: DispatchInputs) -> None:
        super().__init__(inputs)
        self.table: CapTable | None = None
        self.evenness, self._usual_share = 0.0, 0.0
        """The weight of Σ mean·(share − usual share)², where a share is the part of its energy that a cap costs."""
        self._d, self._lost = np.zeros((2, len(self.hosted.inverters.bus)))

    def variables(self, agent: int) -> Variables:
        if not self.table:
            return Variables(free={"curtailed": 0}, states={"chords": 0})
        count = len(has_pv := ~self.hosted.areas[agent].inverters.is_battery)
        return Variables(
            {"curtailed": count},
            {"chords": 2 * CHORDS * count, "discounted": count},
            {"curtailed": -has_pv.astype(complex)},
        )

    def pose(self, program: Program) -> None:
        if not (table := self.table):
            return
        hosted, units = self.hosted, self.hosted.inverters
        is_free = units.is_dispatched & ~hosted.feeder.is_source[units.bus]
        slope, bound, widest = table.chords(self._d, program.start.limits, is_free)
        price, curvature = self._cost_of_uneven_shares(table)
        curvature += sharing_weights(units)
        # A price that rises to 1 is a price of 1 and a soft lower bound.
        worth = self.inputs.objective.pv_worth
        has_discount = (table.full_price_from > ROUNDING) & (worth > 0)
        full_price_from = np.where(has_discount, table.full_price_from, -np.inf)
        inverse_weight = table.full_price_from / np.maximum(1 - table.first_price, ROUNDING)
        for model in program.models:
            problem, own = model.problem, hosted.inverter_spans[model.agent]
            d, discounted = problem.variables["curtailed"], problem.variables["discounted"]
            problem.bound(d, 0.0, table.most[own])
            problem.pull(d, curvature[own], self._d[own])
            problem.price[d] = worth + price[own]
            problem.define(discounted, 0.0)
            problem.add(discounted, d, 1.0)
            problem.bound(discounted, full_price_from[own], np.inf, inverse_weight[own])
            _keep_within_chords(problem, slope[own], bound[own], widest[own])

    def read(self, solver: AreaSolver, plan: Dispatch) -> Dispatch:
        if not (table := self.table):
            return plan
        self._d = solver.values("curtailed").clip(0.0, table.most)
        cap = table.caps(self._d)
        self._lost = table.pv.above(cap[:, None])[:, 0]
        share = self._lost / np.maximum(table.pv.mean, ROUNDING)
        return replace(plan, p=plan.p - self._d, cap=cap, curtailed=self._lost, curtailed_share=share)

    def totals(self, plan: Dispatch) -> list[Array]:
        own = (plan.curtailed, self.table.pv.mean) if self.table else ()
        return [self.hosted.by_agent("inverter", power, np.add) for power in own]

    def hear(self, sums: Sequence[float]) -> None:
        if self.table:
            lost, available = sums
            self._usual_share = lost / max(available, ROUNDING)

    def _cost_of_uneven_shares(self, table: CapTable) -> tuple[Array, Array]:
        """Its slope and half its curvature in d, at the last answer."""
        mean, price = table.pv.mean, table.price(self._d)
        weight = np.divide(self.evenness, mean, out=np.zeros_like(mean), where=mean > 0)
        return 2 * weight * price * (self._lost - self._usual_share * mean), weight * price**2


def _keep_within_chords(problem: LocalProblem, slope: Array, bound: Array, widest: Array) -> None:
    """A cap leaves more of the rating for q. Each row is scaled to length 1."""
    q, d, chords = (problem.variables[name] for name in ("q", "curtailed", "chords"))
    length = np.hypot(1.0, slope).ravel()
    problem.bound(q, -widest[:, 0], widest[:, 1])
    problem.define(chords, 0.0)
    problem.add(chords, q.repeat(2 * CHORDS), np.tile(np.repeat([-1.0, 1.0], CHORDS), len(q)) / length)
    problem.add(chords, d.repeat(2 * CHORDS), slope.ravel() / length)
    problem.bound(chords, -np.inf, bound.ravel() / length)
