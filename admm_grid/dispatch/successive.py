"""The optimum of the AC equations: each area linearises its own, the agents solve that, and so again until it rests.

The model has the network's own values and slopes at the last answer. Where that stops moving, it meets the AC
problem's own optimality conditions.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from admm_grid.arrays import Array
from admm_grid.dispatch.caps import CHORDS, Caps
from admm_grid.dispatch.limits import ROUNDING, Limits, sharing_weights, worst_by_agent
from admm_grid.dispatch.linearisation import Linearisation, Progress
from admm_grid.dispatch.model import NetworkModel
from admm_grid.dispatch.outcome import NO_EQUILIBRIUM, Dispatch, DispatchInputs, GaveUpError
from admm_grid.dispatch.solver import AreaSolver
from admm_grid.dispatch.switch_limits import hold_set_voltages, keep_in_band, kept_bands
from admm_grid.risk.margins import signed_root
from agents.local.problem import LocalProblem

MOST_STEPS, MOST_TAP_STEPS, TAP_DOUBT = 100, 8, 3e-4
# The network's limits give way, so that every problem has a solution. They are stiffened until they hold, or until
# they have a price that no limits within reach have: then the plan is the one that passes them least, in squares.
FIRST_GIVE, OUT_OF_REACH = 1e-4, 1e3
# While the linearised equations are far out, the agents need not agree closely on their optimum.
FLAT_AGREEMENT = 0.1
# Curtailment costs far more than losses do. From this price on it may be the cheaper way, which needs no proof.
DEARER, WORTH_CURTAILING = 10.0, 100.0
# A shortfall is known to this share of itself before a study is called infeasible.
SHORTFALL_PRECISION = 0.02


class Stock(NamedTuple):
    """What all agents learn after a step."""

    given: float
    """How far the network's limits gave at most, in the model."""
    worst: float
    """How far they are passed in the network."""
    deficit: float
    """The room that a droop lacks."""
    price: float
    """Of all the limits together."""
    error: float
    doubt: float
    cost: float


class SuccessiveModel(NetworkModel):
    def __init__(
        self, inputs: DispatchInputs, network: Linearisation, earlier: "SuccessiveModel | None", start: Limits
    ) -> None:
        self.inputs, self.hosted, self.network, self._start = inputs, inputs.hosted, network, start
        self.solver = AreaSolver(inputs, network.scales, earlier.solver if earlier else None)
        self._may_curtail = inputs.curtailment != "none"
        self._give, self._out_of_reach = FIRST_GIVE, WORTH_CURTAILING if self._may_curtail else OUT_OF_REACH
        self._line_prices, self._caps = np.zeros(len(self.hosted.lines.name)), cast(Caps | None, None)
        self._d, self._curtailed = np.zeros((2, len(self.hosted.inverters.bus)))
        self._moved: Array = earlier._moved if earlier else np.zeros((2, len(start.u_min)))
        self._has_placed = False

    def start(self) -> Limits:
        """The margins start as far from their first guess as the earlier model's ended from theirs."""
        return replace(self._start, u_min=self._start.u_min + self._moved[0], u_max=self._start.u_max + self._moved[1])

    def curtail(self, caps: Caps) -> None:
        self._caps, self._out_of_reach, self._give = caps, DEARER * OUT_OF_REACH, FIRST_GIVE
        self._may_curtail = False
        self.solver.restart()

    def try_harder(self) -> None:
        self._out_of_reach *= 3

    def solve(self, limits: Limits, accuracy: float) -> Dispatch:
        with np.errstate(invalid="ignore"):
            self._moved = np.nan_to_num([limits.u_min - self._start.u_min, limits.u_max - self._start.u_max])
        last_worst, finest = np.inf, accuracy / 2
        agreement = max(finest, FLAT_AGREEMENT * self.network.is_flat)
        leeway = self.inputs.solver.tolerance
        if accuracy > leeway:
            # The limits will move again, so the cost hardly matters yet.
            leeway = 10 * accuracy
            self.network.forget()
        for _ in range(MOST_STEPS):
            plan, progress = self._step(limits, agreement, moves_taps=False)
            if progress is None:
                continue
            given, worst, deficit, price, error, doubt, cost = stock = self._take_stock(limits, progress, plan)
            plan = replace(plan, cost=cost)
            self._stiffen(stock, accuracy)
            if deficit > ROUNDING:
                lacking = {kind: amount > ROUNDING for kind, amount in limits.deficits().items()}
                return replace(plan, status="infeasible", unmet=lacking, shortfall=deficit)
            if agreement > finest:
                agreement = max(finest, min(agreement / 2, error if error > 4 * finest else 0.0))
                continue
            if min(given, worst) > accuracy / 2 and price > self._out_of_reach / 2:
                is_known = (
                    max(error, abs(worst - given), abs(worst - last_worst)) <= SHORTFALL_PRECISION * worst + accuracy
                )
                if is_known or self._may_curtail:
                    return self._out_of_limits(plan, progress, worst, accuracy)
            elif max(2 * worst, error) <= accuracy and doubt <= leeway * cost:
                return plan
            last_worst, agreement = worst, max(0.7 * agreement, 0.01 * accuracy)
        raise GaveUpError(plan, f"The set-points had not settled after {MOST_STEPS} linearisations.")

    def _out_of_limits(self, plan: Dispatch, progress: Progress, worst: float, accuracy: float) -> Dispatch:
        """Where caps come next, the shortfall has not been worked out."""
        least = min(max(accuracy, SHORTFALL_PRECISION * worst), worst / 2)
        unmet = {kind: amount > least for kind, amount in plan.limits.excess(progress.u, progress.loading).items()}
        return replace(plan, status="infeasible", unmet=unmet, shortfall=0.0 if self._may_curtail else worst)

    def place_switches(self, limits: Limits, accuracy: float) -> bool:
        """Continuous taps hold their set voltages, as far as the limits allow. They are rounded, and left to settle."""
        inputs, network, is_first = self.inputs, self.network, not self._has_placed
        if not inputs.loop.acting_switches:
            return False
        self._has_placed, self._off_the_edge = True, is_first and inputs.draw.count > 0
        first = replace(Dispatch.idle(self.hosted, limits), q=network.injection.imag, positions=network.positions)
        self._settle_switches(first)
        if is_first and not inputs.sets_taps:
            return True
        for _ in range(MOST_TAP_STEPS):
            before, (plan, progress) = network.positions, self._step(limits, accuracy, moves_taps=True)
            if progress is None:
                continue
            self._stiffen(stock := self._take_stock(limits, progress, plan), accuracy)
            if not is_first and stock.given > accuracy / 2 and stock.price > self._out_of_reach / 2:
                self._settle_switches(first)
                return False
            move = self.hosted.largest("switching", "switch", np.abs(network.positions - before))
            if move < 0.25 and (stock.doubt < TAP_DOUBT * stock.cost or stock.given > accuracy / 2):
                break
        self._settle_switches(replace(plan, positions=np.round(network.positions)))
        return True

    def _settle_switches(self, plan: Dispatch) -> None:
        rest = self.inputs.loop.at_forecast(plan.set_points, switching=True)
        self.network.hold(plan.positions if rest.failed.any() else rest.flow.positions[:, 0])
        self._bands = kept_bands(self.hosted, self.network.positions, rest.flow.readings()[:, 0], self._off_the_edge)

    def _step(self, limits: Limits, agreement: float, moves_taps: bool) -> tuple[Dispatch, Progress | None]:
        hosted, network, caps, solver = self.hosted, self.network, self._caps, self.solver
        plan = replace(Dispatch.idle(hosted, limits), q=network.injection.imag, positions=network.positions)
        problems = network.problems(limits.p_shift, self._line_prices, caps is not None, moves_taps)
        if problems is None:
            raise GaveUpError(plan, NO_EQUILIBRIUM)
        self._keep_network_within(problems, limits)
        self._keep_inverters_within(problems, limits)
        if self.inputs.loop.acting_switches:
            keep_in_band(hosted, problems, self._bands, self._give)
        if moves_taps:
            hold_set_voltages(hosted, problems, network.positions, self._give)
        solved = solver.solve(problems, agreement)
        plan = replace(plan, q=solver.values("q").clip(*self._q_range))
        if caps:
            self._d = solver.values("curtailed").clip(0.0, caps.most)
            cap, self._curtailed = caps.choose(self._d)
            share = self._curtailed / np.maximum(caps.mean, ROUNDING)
            plan = replace(plan, cap=cap, curtailed=self._curtailed, curtailed_share=share)
        plan = replace(plan, p=hosted.inverters.output + limits.p_shift - self._d)
        if not solved:
            raise GaveUpError(plan, solver.failure())
        progress = network.advance(solver, plan.p + 1j * plan.q)
        return replace(plan, positions=network.positions), progress

    def _keep_network_within(self, problems: Sequence[LocalProblem], limits: Limits) -> None:
        lines, give = self.hosted.spans["line"], self._give
        self._line_bounds = limits.loading * np.abs(limits.loading) / (2 * self.hosted.lines.rating)
        # Where margins cross, the middle passes them least.
        overlap = np.maximum(limits.u_min - limits.u_max, 0.0) / 2
        low, high = limits.u_min - overlap - 1, limits.u_max + overlap - 1
        for problem, (agent, buses) in zip(problems, self.hosted.bus_spans.items(), strict=True):
            problem.bound(problem.variables["u"], low[buses], high[buses], give)
            problem.bound(
                problem.variables["loading"],
                -np.inf,
                self._line_bounds[lines[agent]].repeat(self.network.line_ends),
                give,
            )

    def _keep_inverters_within(self, problems: Sequence[LocalProblem], limits: Limits) -> None:
        hosted, caps, units = self.hosted, self._caps, self.hosted.inverters
        self._q_range, sharing = (limits.q_min, limits.highest_q), sharing_weights(units)
        if caps:
            caps.tabulate(limits)
            self._d = np.minimum(self._d, caps.most)
            is_free = units.is_dispatched & ~hosted.feeder.is_source[units.bus]
            slope, bound, widest = caps.chords(self._d, limits, is_free)
            self._q_range, (price, curvature) = (-widest[:, 0], widest[:, 1]), caps.costs(self._d, self._curtailed)
        for problem, own in zip(problems, hosted.inverter_spans.values(), strict=True):
            q, d, chords = (problem.variables[name] for name in ("q", "curtailed", "chords"))
            problem.bound(q, self._q_range[0][own], self._q_range[1][own])
            problem.pull(q, sharing[own], 0.0)
            if caps:
                problem.bound(d, 0.0, caps.most[own])
                problem.pull(d, curvature[own] + sharing[own], self._d[own])
                problem.price[d] = price[own]
                length = np.hypot(1.0, slope[own]).ravel()
                problem.define(chords, 0.0)
                problem.add(chords, q.repeat(2 * CHORDS), np.tile(np.repeat([-1.0, 1.0], CHORDS), len(q)) / length)
                problem.add(chords, d.repeat(2 * CHORDS), slope[own].ravel() / length)
                problem.bound(chords, -np.inf, bound[own].ravel() / length)

    def _take_stock(self, limits: Limits, progress: Progress, plan: Dispatch) -> Stock:
        hosted, u = self.hosted, self.solver.values("u") + 1
        loading = self.solver.values("loading").reshape(-1, self.network.line_ends)
        self._line_prices = np.maximum(loading - self._line_bounds[:, None], 0.0).sum(axis=1) / self._give
        given = (
            limits.excess(u, signed_root(2 * hosted.lines.rating * loading.max(axis=1))),
            limits.excess(progress.u, progress.loading),
            limits.deficits(),
        )
        curtailed = hosted.by_agent("inverter", plan.curtailed, np.add)
        voltage_prices = (np.maximum(given[0]["v_min"], 0.0) + np.maximum(given[0]["v_max"], 0.0)) / self._give
        prices = hosted.by_agent("bus", voltage_prices, np.add) + hosted.by_agent("line", self._line_prices, np.add)
        totals = [prices, progress.error, progress.doubt, progress.cost + curtailed]
        if caps := self._caps:
            totals += [curtailed, hosted.by_agent("inverter", caps.mean, np.add)]
        heard = hosted.tree.agree("progress", [worst_by_agent(hosted, amounts) for amounts in given], totals)
        if caps:
            caps.usual_share = heard[-2] / max(heard[-1], ROUNDING)
        return Stock(*heard[: len(Stock._fields)])

    def _stiffen(self, stock: Stock, accuracy: float) -> None:
        """Until the limits would give far less than the accuracy at their present price, or that is out of reach."""
        if stock.given > accuracy / 10:
            self._give = self._give * max(accuracy / (30 * stock.given), stock.price / self._out_of_reach)
