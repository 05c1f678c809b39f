"""Planning: choose the set-points, in rounds that alternate the agents' solve with an evaluation of it."""

from dataclasses import replace
from functools import partial

from admm_grid.dispatch.evaluation import Evaluation, evaluate
from admm_grid.dispatch.limits import Limits
from admm_grid.dispatch.outcome import NO_EQUILIBRIUM, Dispatch, DispatchInputs, GaveUpError, NetworkModel
from admm_grid.risk.methods import MarginRules, sample_rules
from admm_grid.risk.tightening import Settled, settle_limits, tune_factor

# Infeasibility is certain once the limits move by this little of what they miss by.
SETTLED_SHORTFALL = 0.05


class Planning:
    def __init__(self, inputs: DispatchInputs, model: NetworkModel) -> None:
        self.inputs, self.model = inputs, model
        self._samples = [inputs.loop.sample(inputs.draw, block) for block in inputs.draw.blocks]
        self._evaluation: Evaluation | None = None

    def run(self) -> Dispatch:
        inputs, risk, start = self.inputs, self.inputs.risk, self.model.start()
        try:
            if inputs.solver.model == "lindistflow" and not (self._samples or inputs.responsive):
                return self.model.solve(start, inputs.solver.tolerance)
            if risk.method in ("tuned", "joint") and self._samples:
                return _plan_of(
                    tune_factor(lambda factor: self._attempt(start, factor), risk.epsilon, inputs.draw.count)
                )
            return self._settle(start, sample_rules(risk, inputs.responsive))
        except GaveUpError as error:
            return error.dispatch

    def _attempt(self, start: Limits, factor: float) -> tuple[Dispatch, float | None]:
        """The plan for one safety factor, and the rate that the factor is tuned on."""
        rules = sample_rules(self.inputs.risk, self.inputs.responsive, factor)
        plan = self._settle(self._evaluation.limits(rules) if self._evaluation else start, rules)
        plan = replace(plan, safety_factor=factor)
        if plan.status == "infeasible" or not self._evaluation:
            return plan, None
        is_joint = self.inputs.risk.method == "joint"
        return plan, self._evaluation.joint_rate() if is_joint else self._evaluation.worst_rate()

    def _settle(self, start: Limits, rules: MarginRules) -> Dispatch:
        revise = partial(self._revise, rules=rules)
        plan = _plan_of(settle_limits(self.model.solve, revise, start, self.inputs.solver.tolerance))
        if plan.status == "converged" and self._evaluation:
            share = self._evaluation.sampled.lost / max(self.inputs.draw.count, 1)
            if share > (0 if self.inputs.risk.method == "scenario" else self.inputs.risk.epsilon):
                raise GaveUpError(plan, f"The closed-loop power flow has no solution in {share:.1%} of the samples.")
        return plan

    def _revise(self, plan: Dispatch, rules: MarginRules) -> tuple[Limits, float] | None:
        self._evaluation = evaluate(self.inputs, self.model, plan, self._samples)
        if self._evaluation is None:
            if plan.status == "infeasible":
                return None
            raise GaveUpError(plan, NO_EQUILIBRIUM)
        wanted = self._evaluation.limits(rules)
        distance = self._evaluation.distance(wanted)
        if plan.status == "infeasible" and distance <= SETTLED_SHORTFALL * plan.shortfall:
            return None
        return wanted, distance


def _plan_of(settled: Settled[Dispatch]) -> Dispatch:
    if settled.failure and settled.plan.status != "infeasible":
        raise GaveUpError(settled.plan, settled.failure)
    return settled.plan
