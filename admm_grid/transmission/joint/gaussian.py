"""The baseline of the joint method: one Gaussian safety factor on every limit, tuned to the joint probability."""

from dataclasses import replace

import numpy as np

from admm_grid.risk.margins import Factor
from admm_grid.risk.safety_factor import tune_factor
from admm_grid.transmission.grid import GridProblem, NoPlanError, Plan, Step
from admm_grid.transmission.joint.model import JointModel
from admm_grid.transmission.joint.samples import RATE_BAND, TuningSamples
from admm_grid.transmission.robust import ElementRules, with_rules


def tuned_gaussian(problem: GridProblem, model: JointModel, tuning: TuningSamples) -> Plan:
    grid, epsilon, steps = problem.grid, problem.risk.epsilon, list[Step]()

    def attempt(factor: float) -> tuple[Plan | None, float | None]:
        rules = (ElementRules([Factor(factor)] * len(names)) for names in (grid.line_names, grid.generator_names))
        try:
            plan = with_rules(problem, *rules)
        except NoPlanError as error:
            if error.status != "infeasible":
                raise
            return None, None
        x = np.r_[plan.p[model.units], plan.participation[model.units]]
        rate = tuning.rate(x)
        steps.append(Step(model.cost(x), abs(rate - epsilon)))
        details = {"safety_factor": factor, "tuning_samples": tuning.count, "tuning_probability": 1 - rate}
        return replace(plan, cost=model.cost(x), details=details), rate

    found = tune_factor(attempt, epsilon, tuning.count, RATE_BAND)
    if found.plan is None or found.failure:
        message = f"No one safety factor keeps all line and generator limits with a chance of {1 - epsilon:.4g}."
        raise NoPlanError("infeasible", message, steps)
    return replace(found.plan, steps=steps)
