"""A joint chance constraint, by the cheaper of two methods that are tuned on the same samples."""

from dataclasses import replace

from admm_grid.transmission.grid import GridProblem, NoPlanError, Plan
from admm_grid.transmission.joint.gaussian import tuned_gaussian
from admm_grid.transmission.joint.model import JointModel
from admm_grid.transmission.joint.samples import TuningSamples
from admm_grid.transmission.joint.tuning import smoothed_quantile

METHODS = {"smoothed": smoothed_quantile, "gaussian": tuned_gaussian}
IN_WORDS = {"smoothed": "the smoothed quantile", "gaussian": "one tuned Gaussian factor"}


def solve(problem: GridProblem) -> Plan:
    model, chosen = JointModel(problem), problem.settings.joint.method
    if not model.spread:
        return model.certain_plan()
    tuning = TuningSamples(problem, model)
    if chosen != "best":
        return METHODS[chosen](problem, model, tuning)
    plans, failures = dict[str, Plan](), dict[str, NoPlanError]()
    for name, method in METHODS.items():
        try:
            plans[name] = method(problem, model, tuning)
        except NoPlanError as error:
            failures[name] = error
    if not plans:
        raise failures["smoothed"]
    winner = min(plans, key=lambda name: plans[name].cost)
    (loser,) = set(METHODS) - {winner}
    outcome = f"costs {plans[loser].cost:,.2f}." if loser in plans else f"gave no plan: {failures[loser]}"
    note = f"This plan is by {IN_WORDS[winner]}; {IN_WORDS[loser]} {outcome}"
    details = {key: value for plan in plans.values() for key, value in plan.details.items()} | plans[winner].details
    details |= {f"{name}_cost": plan.cost for name, plan in plans.items()}
    return replace(plans[winner], details=details, notes=[*plans[winner].notes, note])
