"""Planning puts the parts and the loops together, and goes through the stages that a study needs.

Reactive power comes first; then, as far as the study allows and the limits need, caps, wider limits and fair shares.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from admm_grid.dispatch.bounds import Limits
from admm_grid.dispatch.feeder import PerUnitFeeder
from admm_grid.dispatch.levers.batteries import BatteryPower
from admm_grid.dispatch.levers.cap_table import CapTable
from admm_grid.dispatch.levers.caps import Caps
from admm_grid.dispatch.levers.displacement import Displacement
from admm_grid.dispatch.levers.lost_pv import LostPv, own_draw
from admm_grid.dispatch.levers.positions import SwitchPositions
from admm_grid.dispatch.levers.reactive_power import ReactivePower
from admm_grid.dispatch.levers.switches import Switches
from admm_grid.dispatch.limits import LIMITS
from admm_grid.dispatch.loops.branching import BranchAndBound
from admm_grid.dispatch.loops.fairness import fairest
from admm_grid.dispatch.loops.fixed_iterations import iterate
from admm_grid.dispatch.loops.margins import MarginRounds
from admm_grid.dispatch.loops.penalty import FIRST_INVERSE_WEIGHT, Penalty
from admm_grid.dispatch.loops.rounding import Rounding
from admm_grid.dispatch.loops.sqp import Sqp
from admm_grid.dispatch.loops.widening import widen
from admm_grid.dispatch.outcome import Dispatch, DispatchInputs, GaveUpError
from admm_grid.dispatch.problem import FeederProblem
from admm_grid.dispatch.solver import AreaSolver
from admm_grid.errors import HAS_PLAN
from admm_grid.network.inverters import Inverters
from admm_grid.risk.margins import gaussian_factor

# Sums of multipliers, in pu of cost per pu of squared voltage. Feasible studies have about 1, or 10 with caps.
# From the first on, caps may be the cheaper way, which needs no proof. From the others on, no plan is taken to exist.
WORTH_CURTAILING, OUT_OF_REACH, OUT_OF_REACH_WITH_CAPS = 1e2, 1e3, 1e4
SEARCHES = 2
HUNTING = (
    "The regulators and capacitors do not come to rest at the forecast. "
    'Widen their bands, or set network.regulators = "frozen".'
)


class Planning:
    """With an `earlier` planning of the same areas, the agents and the margins go on from where that one ended."""

    def __init__(self, inputs: DispatchInputs, feeder: PerUnitFeeder, earlier: "Planning | None") -> None:
        self.inputs, may_curtail = inputs, inputs.curtailment != "none"
        objective, self._caps, switches = inputs.objective, Caps(inputs), Switches(inputs)
        self._positions = SwitchPositions(inputs) if inputs.chooses_switches and not inputs.held_as else None
        network = feeder.linearisation(inputs, objective, earlier and earlier.problem.network)
        earlier_solver = earlier.problem.solver if earlier else None
        self._exact = exact = feeder.exact_model(inputs, earlier_solver)
        self._guess: Limits = feeder.first_limits(inputs)
        has_sigmas = inputs.risk.method in ("gaussian", "moment") and inputs.draw.rows is None
        has_sigmas &= inputs.draw.settings.samples is None and not inputs.loop.own_limits
        self._guess_will_do = feeder.guesses_margins and has_sigmas and not inputs.loop.controls.is_responsive
        levers = [ReactivePower(inputs), self._caps, self._positions or switches]
        levers += [BatteryPower(inputs)] if inputs.occasion.batteries else []
        self._displacement = None
        if inputs.hosted.inverters.prefers_q.any():
            levers.append(displacement := Displacement(inputs, self._lost_pv, self._guess))
            self._displacement = displacement
        self.problem: FeederProblem = FeederProblem(
            inputs,
            network,
            objective,
            limits=[limit(inputs) for limit in LIMITS],
            levers=levers,
            solver=exact.solver if exact else AreaSolver(inputs, network.scales, earlier_solver),
        )
        self._sqp = Sqp(self.problem, Penalty(WORTH_CURTAILING if may_curtail else OUT_OF_REACH), not may_curtail)
        self._rounding = Rounding(self._sqp, switches)
        self._margins = MarginRounds(inputs, (exact or self._sqp).solve, partial(feeder.response, inputs))
        self._start = earlier._moved(self._guess) if earlier and not exact else self._guess

    def run(self) -> Dispatch:
        iterations = self.inputs.solver.fixed_iterations
        plan = self._for_fixed_iterations(iterations) if iterations else self._to_convergence()
        if not (self.inputs.occasion.has_droop and plan.status in HAS_PLAN):
            return plan
        loop = self.inputs.loop
        flow = loop.controls.measured_flow(loop.at_forecast(plan.set_points).flow.terminals())
        return replace(plan, reference_flow=flow[:, 0])

    def _for_fixed_iterations(self, iterations: int) -> Dispatch:
        """The switches and the margins are settled beforehand, with no reactive power.

        A power flow would tell each parent its children's demand, so variances serve where they can.
        """
        inputs, limits = self.inputs, self._start
        try:
            if inputs.loop.acting_switches:
                self._rounding.keep(self.problem.point(limits).set_points)
            if inputs.draw.count and not self._guess_will_do:
                limits = self._margins.called_for(self.problem.point(limits), inputs.tolerance)
            if self._awaits_caps:
                self._allow_caps(limits)
            self._margins.last_limits = limits
            if not self._exact:
                return iterate(self.problem, limits, iterations).stopped()
            self._exact.solver.fixed_iterations = iterations
            return self._exact.solve(limits, inputs.tolerance).stopped()
        except GaveUpError as error:
            return error.dispatch

    def _to_convergence(self) -> Dispatch:
        inputs = self.inputs
        try:
            if inputs.held_as:
                self._rounding.keep(inputs.held_as)
            if (inputs.objective.pv_worth < 0 or inputs.occasion.caps_at_once) and self._awaits_caps:
                self._allow_caps(self._start)
            plan = self._with_switches(self._start)
            if plan.network_fails and self._awaits_caps:
                self._allow_caps(plan.limits)
                plan = self._with_switches(plan.limits)
            if inputs.relaxes:
                plan = widen(plan, self._margins, self._sqp.penalty)
            if self._caps.table and inputs.curtailment == "fair" and plan.status == "converged":
                plan = fairest(plan, self._with_even_shares)
        except GaveUpError as error:
            return error.dispatch
        if plan.status == "converged" and inputs.loop.would_switch(plan.set_points):
            return plan.given_up(HUNTING)
        plan = _with_capped_ranges(plan, inputs.hosted.inverters)
        return plan if self.problem.solver.is_optimal else plan.merely_settled()

    def _moved(self, guess: Limits) -> Limits:
        """As far from that guess as this planning's voltage limits ended from its own."""
        last = self._margins.last_limits
        with np.errstate(invalid="ignore"):
            low, high = np.nan_to_num([last.u_min - self._guess.u_min, last.u_max - self._guess.u_max])
        return replace(guess, u_min=guess.u_min + low, u_max=guess.u_max + high)

    def _with_switches(self, limits: Limits) -> Dispatch:
        if self._positions:
            return self._with_chosen_switches(self._positions, limits)
        if self.inputs.loop.acting_switches and not self.inputs.held_as:
            return self._with_acting_switches(limits)
        return self._margins.run(limits)

    def _with_chosen_switches(self, lever: SwitchPositions, limits: Limits) -> Dispatch:
        """Continuous positions give the margins, within which whole ones are searched for; twice, if need be."""
        inputs, network = self.inputs, self.problem.network
        controlled = replace(inputs.loop, acting_switches=1).at_forecast(self.problem.point(limits).set_points, True)
        guess = controlled.flow.positions[:, 0] if inputs.sets_taps and not controlled.failed.any() else lever.start
        lever.bounds = lever.travel
        network.hold(lever.within_bounds(guess))
        if inputs.occasion.is_trial:
            return self._margins.run(limits)
        plan = self._margins.roughly(limits)
        if plan.status == "infeasible" and self._awaits_caps:
            return plan
        for _ in range(SEARCHES):
            found = BranchAndBound(self._sqp, lever, plan.limits).search([guess])
            network.hold(np.round(plan.positions) if found is None else found)
            self._margins.evaluator.switches_moved()
            plan = self._margins.run(plan.limits)
            if found is None or not plan.network_fails:
                break
        return plan

    def _with_acting_switches(self, limits: Limits) -> Dispatch:
        """Taps are chosen before the margins are known. If those leave no plan, they are chosen again within them."""
        closest = self._rounding.place(limits)
        if closest and self._awaits_caps:
            return closest
        self._margins.evaluator.switches_moved()
        plan = self._margins.run(limits)
        if not plan.network_fails or self._awaits_caps or self._rounding.place(plan.limits):
            return plan
        self._margins.evaluator.switches_moved()
        return self._margins.run(plan.limits)

    @property
    def _awaits_caps(self) -> bool:
        return self.inputs.curtailment != "none" and not self._caps.table

    @cached_property
    def _lost_pv(self) -> LostPv:
        return LostPv(self.inputs)

    def _allow_caps(self, limits: Limits) -> None:
        """A cap cuts one tail of the errors, so from here on the margins need quantiles."""
        inputs, draw = self.inputs, own_draw(self.inputs)
        if draw is not inputs.draw:
            self._margins.use(draw)
        self._margins.evaluator.take_quantiles()
        factor, correlation = gaussian_factor(inputs.risk.epsilon), draw.settings.pv_correlation
        self._caps.table = CapTable(inputs.hosted.inverters, self._lost_pv, limits, factor, correlation)
        if self._displacement:
            self._displacement.is_priced = False
        self._sqp.penalty.out_of_reach, self._sqp.penalty.inverse_weight = OUT_OF_REACH_WITH_CAPS, FIRST_INVERSE_WEIGHT
        self._sqp.measures_shortfall = True
        self.problem.solver.restart()

    def _with_even_shares(self, plan: Dispatch, weight: float) -> Dispatch:
        self._caps.evenness = weight
        return self._margins.run(plan.limits)


def _with_capped_ranges(plan: Dispatch, units: Inverters) -> Dispatch:
    """A cap leaves another range of reactive power than the limits had without it."""
    limits, is_capped = plan.limits, np.isfinite(plan.cap) & units.is_dispatched
    ranges = units.reactive_range(np.minimum(limits.p_low, plan.cap), np.minimum(limits.p_high, plan.cap))
    q_min, q_max = np.where(is_capped, ranges, [limits.q_min, limits.q_max])
    return replace(plan, limits=replace(limits, q_min=q_min, q_max=q_max))
