"""Tuning the smooth quantile until all limits hold together with a chance of 1 − ε (section V)."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from admm_grid.arrays import Array
from admm_grid.errors import InputError
from admm_grid.risk.sampling import Draw
from admm_grid.transmission.grid import NoPlanError, Plan, Problem, Step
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
# The search for t starts with steps of this share of the smoothing, and ends at this share of ε or of the smoothing.
FIRST_STEP, RATE_BAND, BOUND_PRECISION = 0.15, 0.008, 0.01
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
    probability: float


def solve(problem: Problem) -> Plan:
    model, epsilon = JointModel(problem), problem.risk.epsilon
    if not model.spread:
        return model.certain_plan()
    count = problem.uncertainty.samples or _usual_count(epsilon)
    if count > MOST_SAMPLES:
        raise InputError(
            f"'joint' takes at most {MOST_SAMPLES:,} samples, not {count:,}: "
            f"{'lower uncertainty.samples' if problem.uncertainty.samples else 'raise risk.epsilon'}."
        )
    draw = checked_draw(problem, count, math.ceil(1 / epsilon), "uncertainty.samples")
    tuning, scenarios = TuningSamples(problem, model), model.scenarios(_errors(problem, draw))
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


def _errors(problem: Problem, draw: Draw) -> Array:
    return np.hstack(list(problem.grid.errors.blocks(draw)))


def _tune(problem: Problem, model: JointModel, scenarios: Scenarios, tuning: TuningSamples) -> Plan:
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
        "tuning_probability": best.probability,
    }
    return replace(model.plan(best.x), steps=steps, details=details)


def tune_smoothing(model: JointModel, samples: list[Scenarios], level: float, tuning: TuningSamples) -> float:
    """Algorithm 2: the largest, over the samples, of the smoothing at which t = 0 just reaches the level.

    A sample whose plan is safe at the largest smoothing so far cannot raise it, so it needs no search of its own.
    """
    largest, x = LEAST_SMOOTHING * model.spread, model.start
    for scenarios in samples:
        low, high, smoothing = largest, math.inf, largest
        while high > (1 + SMOOTHING_PRECISION) * low and low < LARGEST_SMOOTHING * model.spread:
            solution = SmoothProblem(model, scenarios, level, smoothing).solve(0.0, x, COARSE_TOLERANCE)
            x = solution.x
            # More smoothing only tightens a problem that is infeasible already.
            if not solution.is_feasible or tuning.probability(x) >= level:
                high = smoothing
            else:
                low = smoothing
            smoothing = min(GROWTH * low, math.sqrt(low * high))
        largest = low if math.isinf(high) else high
    return largest


def tune_bound(smooth: SmoothProblem, tuning: TuningSamples) -> tuple[Attempt, list[Step]]:
    """Algorithm 3: bracket the right-hand side t. The answer is the cheapest plan that reached the level."""
    level, attempts, steps = smooth.level, list[Attempt](), list[Step]()
    band = max(RATE_BAND * (1 - level), 1 / tuning.count)
    low, high, bound, stride, x = -math.inf, math.inf, 0.0, FIRST_STEP * smooth.smoothing, smooth.model.start
    for _ in range(MOST_ATTEMPTS):
        solution = smooth.solve(bound, x)
        x, bound = solution.x, bound if solution.is_feasible else solution.quantile
        attempts.append(Attempt(bound, x, solution.cost, probability := tuning.probability(x)))
        steps += solution.steps
        if probability >= level:
            is_slack = solution.quantile < bound - FIRST_STEP * smooth.smoothing
            low, is_done = bound, probability <= level + band or is_slack
        else:
            high, is_done = bound, not solution.is_feasible
        if is_done or high - low <= BOUND_PRECISION * smooth.smoothing:
            break
        if math.isinf(high - low):
            bound, stride = bound + (stride if math.isinf(high) else -stride), 2 * stride
        else:
            above, below = (next(a.probability for a in reversed(attempts) if a.bound == end) for end in (low, high))
            bound = low + (high - low) * min(max((above - level - band / 2) / (above - below), EDGE), 1 - EDGE)
    if not (safe := [attempt for attempt in attempts if attempt.probability >= level]):
        raise NoPlanError(
            "infeasible",
            f"No dispatch was found that keeps all line and generator limits with a chance of {level:.4g}; the best "
            f"reaches {max(attempt.probability for attempt in attempts):.4f}. If that is close, raise "
            f"uncertainty.samples from {len(smooth.scenarios.total):,}; otherwise raise risk.epsilon.",
            steps,
        )
    best = min(safe, key=lambda attempt: attempt.cost)
    if cheaper := [attempt for attempt in attempts if attempt.cost < best.cost]:
        best = _blend(smooth.model, tuning, best, min(cheaper, key=lambda attempt: attempt.bound), level, band)
    return best, steps


def _blend(
    model: JointModel, tuning: TuningSamples, safe: Attempt, unsafe: Attempt, level: float, band: float
) -> Attempt:
    """Bisect the line between two plans: from one local optimum to the next, the probability can jump the level."""
    for _ in range(MOST_ATTEMPTS):
        if safe.probability <= level + band:
            break
        x = (safe.x + unsafe.x) / 2
        middle = Attempt((safe.bound + unsafe.bound) / 2, x, model.cost(x), tuning.probability(x))
        safe, unsafe = (middle, unsafe) if middle.probability >= level else (safe, middle)
    return safe
