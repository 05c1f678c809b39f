"""Fixed-point iteration on the margins (Girigoudar et al., section III-C), which keeps the study's risk level.

The agents solve within some limits, and running that plan through the samples moves the limits. It stops when the plan
meets the limits that it calls for. `tuned` and `joint` search for a safety factor around it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from admm_grid.dispatch.bounds import Limits
from admm_grid.dispatch.evaluation import Evaluation, PlanEvaluator
from admm_grid.dispatch.outcome import NO_EQUILIBRIUM, Dispatch, DispatchInputs, GaveUpError
from admm_grid.risk.few_samples import Linearise
from admm_grid.risk.methods import MarginRules, sample_rules
from admm_grid.risk.safety_factor import tune_factor
from admm_grid.risk.sampling import SamplePlan
from admm_grid.risk.tightening import COARSEST, Settled, settle_limits

# Infeasibility is certain once the limits move by this little of what they miss by.
SETTLED_SHORTFALL = 0.05
# After so many rounds that have not brought the limits closer to rest, they only tighten. That must end, but it keeps
# every overshoot, so shorter steps get their chance first. Where switches make the margins jump, those rarely help.
MOST_SETBACKS, MOST_SETBACKS_WITH_SWITCHES = 20, 7
# A quantile jumps when a switch moves in one more sample. Limits are drawn in by this much more, and settled to it.
SWITCHING_PAD = 2e-4


class MarginRounds:
    def __init__(self, inputs: DispatchInputs, solve: Callable[[Limits, float], Dispatch], response: Linearise) -> None:
        """`solve` finds the optimum within some limits, to a tolerance."""
        self.inputs, self._optimum, self.loop, self._response = inputs, solve, inputs.loop, response
        self.use(inputs.draw)
        risk, draw = inputs.risk, inputs.draw
        is_gaussian = risk.method in ("gaussian", "moment") and not inputs.loop.controls.is_responsive
        self.needs_all = bool(draw.count) and not is_gaussian
        """Whether the promise rests on all the samples, and not on the variances."""
        self.last: Evaluation | None = None
        self._pad = max(inputs.tolerance, SWITCHING_PAD if inputs.loop.acting_switches and draw.count else 0.0)

    def use(self, draw: SamplePlan) -> None:
        self.inputs = replace(self.inputs, draw=draw)
        self.evaluator = PlanEvaluator(self.inputs, self._response)

    def run(self, start: Limits) -> Dispatch:
        inputs, risk = self.inputs, self.inputs.risk
        if inputs.solver.model == "lindistflow" and not (inputs.draw.count or inputs.loop.controls.is_responsive):
            return self._solve(start, inputs.solver.tolerance)
        if risk.method in ("tuned", "joint") and inputs.draw.count:
            self.last = None
            return _plan_of(tune_factor(partial(self._attempt, start), risk.epsilon, inputs.draw.count))
        return self._settle(start, 0.0)

    def _attempt(self, start: Limits, factor: float) -> tuple[Dispatch, float | None]:
        """The plan for one safety factor, and the rate that the factor is tuned on."""
        if not self.evaluator.takes_all:
            self.evaluator.take_all()
        plan = self._settle(self.last.limits(self._rules(factor), self._pad) if self.last else start, factor)
        plan = replace(plan, safety_factor=factor)
        if plan.status == "infeasible" or not self.last:
            return plan, None
        return plan, self.last.joint_rate() if self.inputs.risk.method == "joint" else self.last.worst_rate()

    def _rules(self, factor: float) -> MarginRules:
        return sample_rules(self.inputs.risk, self.needs_all or bool(self.loop.acting_switches), factor)

    def _settle(self, start: Limits, factor: float) -> Dispatch:
        inputs, self._least, self._setbacks = self.inputs, np.inf, 0
        plan = _plan_of(settle_limits(self._solve, partial(self._revise, factor), start, inputs.tolerance))
        if not (last := self.last):
            return plan
        if plan.status == "converged" and last.sampled:
            share = last.sampled.lost / inputs.draw.count
            if share > (0 if inputs.risk.method == "scenario" else inputs.risk.epsilon):
                raise GaveUpError(plan, f"The closed-loop power flow has no solution in {share:.1%} of the samples.")
        margins = {name: getattr(self._wanted, name) for name in ("u_min", "u_max", "loading")}
        return replace(plan, p=last.nominal.response.injection.real[:, 0], limits=replace(plan.limits, **margins))

    def _solve(self, limits: Limits, tolerance: float) -> Dispatch:
        self.last_limits, self._tolerance = limits, tolerance
        return self._optimum(limits, tolerance)

    def _revise(self, factor: float, plan: Dispatch) -> tuple[Limits, float] | None:
        evaluator, tree = self.evaluator, self.inputs.hosted.tree
        if plan.status == "infeasible" and not plan.shortfall:
            self.last = None
            return None
        self.last = last = evaluator(self.loop, plan, self._tolerance)
        if last is None:
            if plan.status == "infeasible":
                return None
            raise GaveUpError(plan, NO_EQUILIBRIUM)
        self._wanted = wanted = last.limits(self._rules(factor), self._pad)
        if self._setbacks >= (MOST_SETBACKS_WITH_SWITCHES if self.loop.acting_switches else MOST_SETBACKS):
            self._wanted = wanted = _tighter(wanted, plan.limits)
        is_fitted = bool(last.sampled) and not evaluator.takes_all
        distance, *wants_all = tree.agree(
            "margins", [last.distance(wanted), *([evaluator.needs_all(last)] if is_fitted else [])]
        )
        is_settled = distance <= (SETTLED_SHORTFALL * plan.shortfall if plan.status == "infeasible" else COARSEST)
        if is_fitted and is_settled and (self.needs_all or any(wants_all)):
            self.needs_all, self._least, self._setbacks = True, np.inf, 0
            evaluator.take_all()
            return self._revise(factor, plan)
        self._least, self._setbacks = min(distance, self._least), self._setbacks + (distance > 0.9 * self._least)
        return (
            None
            if is_settled and plan.status == "infeasible"
            else (wanted, distance * self.inputs.tolerance / self._pad)
        )


def _tighter(wanted: Limits, used: Limits) -> Limits:
    u_min, u_max = np.maximum(wanted.u_min, used.u_min), np.minimum(wanted.u_max, used.u_max)
    return replace(wanted, u_min=u_min, u_max=u_max, loading=np.minimum(wanted.loading, used.loading))


def _plan_of(settled: Settled[Dispatch]) -> Dispatch:
    if settled.failure and settled.plan.status != "infeasible":
        raise GaveUpError(settled.plan, settled.failure)
    return settled.plan
