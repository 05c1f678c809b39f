"""Fixed-point iteration on the margins (Girigoudar et al., section III-C), which keeps the study's risk level.

The agents solve within some limits, and running that plan through the samples moves the limits. They are drawn in at
once, but let out only within a trust region. It stops when the plan meets the limits that it calls for, and the region
promises no more room. `tuned` and `joint` search for a safety factor around it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from admm_grid.dispatch.bounds import Limits
from admm_grid.dispatch.evaluation import Evaluation
from admm_grid.dispatch.evaluator import PlanEvaluator
from admm_grid.dispatch.loops.trust_region import LimitRegion
from admm_grid.dispatch.outcome import NO_EQUILIBRIUM, Dispatch, DispatchInputs, GaveUpError
from admm_grid.dispatch.revision import Revision
from admm_grid.risk.few_samples import Linearise
from admm_grid.risk.methods import moment_rule
from admm_grid.risk.safety_factor import tune_factor
from admm_grid.risk.sampling import SamplePlan
from admm_grid.risk.tightening import COARSEST, MOST_ROUNDS, TOLERANCE_PER_MOVE

# Infeasibility is certain once the limits move by this little of what they miss by.
SETTLED_SHORTFALL = 0.05
# Limits may still move by this many tolerances in the last round, as long as the set-points meet the new ones.
MOVE_TOLERANCES = 3
# A quantile jumps when a switch moves in one more sample. Limits are drawn in by this much more, and settled to it.
SWITCHING_PAD = 2e-4


class MarginRounds:
    def __init__(self, inputs: DispatchInputs, solve: Callable[[Limits, float], Dispatch], response: Linearise) -> None:
        """`solve` finds the optimum within some limits, to a tolerance."""
        self.inputs, self._optimum, self.loop, self._response = inputs, solve, inputs.loop, response
        self.use(inputs.draw)
        self._last: Evaluation | None = None
        self._pad = max(inputs.tolerance, SWITCHING_PAD if inputs.loop.acting_switches and inputs.draw.count else 0.0)

    def use(self, draw: SamplePlan) -> None:
        self.inputs = replace(self.inputs, draw=draw)
        self.evaluator = PlanEvaluator(self.inputs, self._response)

    def run(self, start: Limits) -> Dispatch:
        inputs, risk = self.inputs, self.inputs.risk
        if inputs.solver.model == "lindistflow" and not (inputs.draw.count or inputs.loop.controls.is_responsive):
            return self._solve(start, inputs.solver.tolerance)
        if not (risk.method in ("tuned", "joint") and inputs.draw.count):
            return self._settle(start, 0.0)
        self._last = None
        self.evaluator.take_all()
        tuned = tune_factor(partial(self._attempt, start), risk.epsilon, inputs.draw.count)
        if tuned.failure and tuned.plan.status != "infeasible":
            raise GaveUpError(tuned.plan, tuned.failure)
        return tuned.plan

    def roughly(self, start: Limits) -> Dispatch:
        """With the margins that the first plan calls for, as its limits."""
        plan = self._solve(start, max(self.inputs.tolerance, COARSEST))
        return replace(plan, limits=self.called_for(plan, COARSEST)) if plan.status == "converged" else plan

    def called_for(self, plan: Dispatch, tolerance: float) -> Limits:
        """The limits that one run of a plan through the samples gives."""
        revision = self._revise(plan, moment_rule(self.inputs.risk).factor, tolerance)
        return revision.wanted if revision else plan.limits

    def _attempt(self, start: Limits, factor: float) -> tuple[Dispatch, float | None]:
        """The plan for one safety factor, and the rate that the factor is tuned on."""
        limits = self._revision(self._last, factor).wanted if self._last else start
        plan = replace(self._settle(limits, factor), safety_factor=factor)
        if plan.status == "infeasible" or not self._last:
            return plan, None
        return plan, self._last.joint_rate() if self.inputs.risk.method == "joint" else self._last.worst_rate()

    def _settle(self, limits: Limits, factor: float) -> Dispatch:
        final = self.inputs.tolerance
        tolerance, region = max(final, COARSEST), LimitRegion()
        for _ in range(MOST_ROUNDS):
            plan, method = self._solve(limits, tolerance), self.evaluator.method
            if not (revision := self._revise(plan, factor, tolerance)):
                return plan
            violation, room, drift = revision.figures
            if self.evaluator.method != method:
                region = LimitRegion()
            region.update(max(violation, drift), room, tolerance)
            distance = max(violation, region.move / MOVE_TOLERANCES)
            is_hopeless = plan.status == "infeasible" and distance <= SETTLED_SHORTFALL * plan.shortfall
            if is_hopeless or (distance <= self._pad and tolerance == final):
                self._check_samples(plan, revision.evaluation)
                return revision.final_plan()
            limits = revision.toward(region.share)
            tolerance = min(tolerance, TOLERANCE_PER_MOVE * distance)
            if tolerance <= self._pad:
                tolerance = final
        if plan.status != "infeasible":
            raise GaveUpError(plan, f"The margins had not settled after {MOST_ROUNDS} rounds.")
        return plan

    def _solve(self, limits: Limits, tolerance: float) -> Dispatch:
        self.last_limits = limits
        return self._optimum(limits, tolerance)

    def _revise(self, plan: Dispatch, factor: float, tolerance: float) -> Revision | None:
        """None if there is nothing more to learn of an infeasible plan."""
        is_infeasible = plan.status == "infeasible"
        self._last = None if is_infeasible and not plan.shortfall else self.evaluator(self.loop, plan, tolerance)
        if self._last is None:
            if is_infeasible:
                return None
            raise GaveUpError(plan, NO_EQUILIBRIUM)
        revision = self._revision(self._last, factor)
        heard = revision.agree(self.evaluator.doubts(self._last))
        is_near = max(revision.figures) <= (SETTLED_SHORTFALL * plan.shortfall if is_infeasible else COARSEST)
        return self._revise(plan, factor, tolerance) if self.evaluator.refine(heard, is_near) else revision

    def _revision(self, evaluation: Evaluation, factor: float) -> Revision:
        return Revision(evaluation, self.evaluator.rules(factor), self._pad)

    def _check_samples(self, plan: Dispatch, evaluation: Evaluation) -> None:
        if plan.status == "converged" and evaluation.sampled:
            share, risk = evaluation.sampled.lost / self.inputs.draw.count, self.inputs.risk
            if share > (0 if risk.method == "scenario" else risk.epsilon):
                raise GaveUpError(plan, f"The closed-loop power flow has no solution in {share:.1%} of the samples.")
