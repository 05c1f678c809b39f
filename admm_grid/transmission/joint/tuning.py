"""Tuning the smooth quantile until all limits hold together with a chance of 1 − ε (section V)."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from admm_grid.arrays import Array
from admm_grid.errors import InputError
from admm_grid.risk.sampling import SamplePlan
from admm_grid.risk.tuning import Bracket
from admm_grid.transmission.grid import GridProblem, NoPlanError, Plan, Step
from admm_grid.transmission.joint.model import JointModel, Scenarios
from admm_grid.transmission.joint.samples import TuningSamples, checked_draw
from admm_grid.transmission.joint.trust_region import SmoothProblem

# The paper's N̂ and M̂. A smaller ε gets as many samples as leave the same number beyond the quantile.
USUAL_SAMPLES, USUAL_TAIL, REPLICATIONS = 100, 5, 10
# The quantile's Hessian is dense in the samples under the kernel.
MOST_SAMPLES = 10_000
# The smoothing's least and largest values, as shares of the errors' spread.
LEAST_SMOOTHING, LARGEST_SMOOTHING = 1 / 16, 2.0
# The search for t corrects what the smoothing misses, so algorithm 2 can be coarse, and its solves too.
GROWTH, SMOOTHING_PRECISION, COARSE_TOLERANCE = 1.4, 0.2, 1e-3
# The search for t starts with steps of this share of the smoothing, and ends at this one.
FIRST_STEP, BOUND_PRECISION = 0.15, 0.01
# The next t is where a straight line between the bracket's ends meets the level, but this share away from both.
EDGE = 0.15
MOST_ATTEMPTS = 60
# A unit is idle if a first solve, at this smoothing, gives it less than this share and under half an equal one.
FIRST_SMOOTHING, IDLE_SHARE = 0.1, 0.01


@dataclass(frozen=True)
class Attempt:
    bound: float
    x: Array
    cost: float
    rate: float


def smoothed_quantile(problem: GridProblem, model: JointModel, tuning: TuningSamples) -> Plan:
    epsilon = problem.risk.epsilon
    count = problem.uncertainty.samples or _usual_count(epsilon)
    if count > MOST_SAMPLES:
        raise InputError(
            f"'joint' takes at most {MOST_SAMPLES:,} samples, not {count:,}: "
            f"{'lower uncertainty.samples' if problem.uncertainty.samples else 'raise risk.epsilon'}."
        )
    draw = checked_draw(problem, count, math.ceil(1 / epsilon), "uncertainty.samples")
    scenarios = model.scenarios(_errors(problem, draw))
    if problem.settings.joint.drop_idle and not model.has_fixed_shares:
        # The kernel keeps every unit about a smoothing away from its limits, which is waste if no error moves it.
        first = SmoothProblem(model, scenarios, 1 - epsilon, FIRST_SMOOTHING * model.spread)
        x = first.solve(0.0, model.start, COARSE_TOLERANCE).x
        if (idle := np.abs(np.split(x, 2)[1]) < min(IDLE_SHARE, 0.5 / len(model.units))).any():
            reduced = model.without_shares(idle, x)
            if np.isfinite(np.r_[reduced.lower, reduced.upper]).any():
                # If the level is out of reach without them, they are needed after all.
                with suppress(NoPlanError):
                    plan = _tune(problem, reduced, scenarios, tuning)
                    return replace(plan, details=plan.details | {"idle_units": int(idle.sum())})
    return _tune(problem, model, scenarios, tuning)


def _usual_count(epsilon: float) -> int:
    return max(USUAL_SAMPLES, math.ceil(USUAL_TAIL / epsilon))


def _errors(problem: GridProblem, draw: SamplePlan) -> Array:
    return np.hstack(list(problem.grid.errors.blocks(draw)))


def _tune(problem: GridProblem, model: JointModel, scenarios: Scenarios, tuning: TuningSamples) -> Plan:
    """The smoothing is stated for 100 samples, and falls with the cube root of their number (section V-A)."""
    level, base, count = 1 - problem.risk.epsilon, problem.grid.network.base_mva, len(scenarios.total)
    if (given := problem.settings.joint.smoothing_mw) is None:
        size = min(_usual_count(problem.risk.epsilon), MOST_SAMPLES)
        errors = _errors(problem, problem.draw(REPLICATIONS * size))
        samples = [model.scenarios(errors[:, end - size : end]) for end in range(size, errors.shape[1] + 1, size)]
        reference = tune_smoothing(model, samples, level, tuning) * (size / USUAL_SAMPLES) ** (1 / 3)
    else:
        reference = given / base
    smoothing = reference * (USUAL_SAMPLES / count) ** (1 / 3)
    best, steps = tune_bound(SmoothProblem(model, scenarios, level, smoothing), tuning)
    details = {
        "samples": count,
        "smoothing_mw": base * reference,
        "scaled_smoothing_mw": base * smoothing,
        "t_mw": base * best.bound,
        "tuning_samples": tuning.count,
        "tuning_probability": 1 - best.rate,
    }
    return replace(model.plan(best.x), steps=steps, details=details)


def tune_smoothing(model: JointModel, samples: list[Scenarios], level: float, tuning: TuningSamples) -> float:
    """Algorithm 2: the largest, over the samples, of the smoothing at which t = 0 just reaches the level.

    A sample whose plan is safe at the largest smoothing so far cannot raise it, so it needs no search of its own.
    """
    largest, x = LEAST_SMOOTHING * model.spread, model.start
    for scenarios in samples:
        bracket, smoothing = Bracket(low=largest), largest
        while bracket.width > SMOOTHING_PRECISION * bracket.low and bracket.low < LARGEST_SMOOTHING * model.spread:
            solution = SmoothProblem(model, scenarios, level, smoothing).solve(0.0, x, COARSE_TOLERANCE)
            x = solution.x
            # More smoothing only tightens a problem that is infeasible already.
            bracket.narrow(smoothing, is_above=not solution.is_feasible or tuning.target.is_met(tuning.rate(x)))
            smoothing = min(GROWTH * bracket.low, math.sqrt(bracket.low * bracket.high))
        largest = bracket.low if math.isinf(bracket.high) else bracket.high
    return largest


def tune_bound(smooth: SmoothProblem, tuning: TuningSamples) -> tuple[Attempt, list[Step]]:
    """Algorithm 3: bracket the right-hand side t. The answer is the cheapest plan that reached the level."""
    target, attempts, steps = tuning.target, list[Attempt](), list[Step]()
    bracket, bound, stride, x = Bracket(), 0.0, FIRST_STEP * smooth.smoothing, smooth.model.start
    for _ in range(MOST_ATTEMPTS):
        solution = smooth.solve(bound, x)
        x, bound = solution.x, bound if solution.is_feasible else solution.quantile
        attempts.append(Attempt(bound, x, solution.cost, rate := tuning.rate(x)))
        steps += solution.steps
        bracket.narrow(bound, is_above=not target.is_met(rate))
        is_slack = solution.quantile < bound - FIRST_STEP * smooth.smoothing
        can_go_no_further = is_slack if target.is_met(rate) else not solution.is_feasible
        if target.is_reached(rate) or can_go_no_further or bracket.width <= BOUND_PRECISION * smooth.smoothing:
            break
        if math.isinf(bracket.width):
            bound, stride = bound + (stride if target.is_met(rate) else -stride), 2 * stride
        else:
            rates = {attempt.bound: attempt.rate for attempt in attempts}
            share = (target.epsilon - target.band / 2 - rates[bracket.low]) / (rates[bracket.high] - rates[bracket.low])
            bound = bracket.low + bracket.width * min(max(share, EDGE), 1 - EDGE)
    if not (safe := [attempt for attempt in attempts if target.is_met(attempt.rate)]):
        raise NoPlanError(
            "infeasible",
            f"No dispatch was found that keeps all line and generator limits with a chance of {smooth.level:.4g}; the "
            f"best reaches {1 - min(attempt.rate for attempt in attempts):.4f}. If that is close, raise "
            f"uncertainty.samples from {len(smooth.scenarios.total):,}; otherwise raise risk.epsilon.",
            steps,
        )
    best = min(safe, key=lambda attempt: attempt.cost)
    if cheaper := [attempt for attempt in attempts if attempt.cost < best.cost]:
        best = _blend(smooth.model, tuning, best, min(cheaper, key=lambda attempt: attempt.bound))
    return best, steps


def _blend(model: JointModel, tuning: TuningSamples, safe: Attempt, unsafe: Attempt) -> Attempt:
    """Bisect the line between two plans: from one local optimum to the next, the rate can jump the target."""
    for _ in range(MOST_ATTEMPTS):
        if tuning.target.is_reached(safe.rate):
            break
        x = (safe.x + unsafe.x) / 2
        middle = Attempt((safe.bound + unsafe.bound) / 2, x, model.cost(x), tuning.rate(x))
        safe, unsafe = (middle, unsafe) if tuning.target.is_met(middle.rate) else (safe, middle)
    return safe
