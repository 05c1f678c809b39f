"""The loops that find margins for any model (Girigoudar et al., section III-C)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from admm_grid.arrays import Record
from admm_grid.risk.margins import gaussian_factor
from admm_grid.risk.tuning import Bracket, RateTarget

Plan = TypeVar("Plan")

MOST_ROUNDS = 100
# A round is solved to this share of the limits' last move, and never more coarsely than COARSEST.
ACCURACY_PER_MOVE, COARSEST = 0.05, 1e-3
# Rounds without a new least move before the step is halved, and the step at which the loop is given up.
PATIENCE, SHORTEST_STEP = 4, 1 / 16

# The search aims for a rate this share below ε at most, and ends when it has the factor this exactly.
RATE_BAND, FACTOR_PRECISION = 0.02, 2e-3
MOST_ATTEMPTS = 40
# The rate's Gaussian score rises about as fast as the factor. If even this many times that would not reach ε before
# the margins leave nothing feasible, there is no use in creeping up on that edge.
STEEPEST_SCORE = 8.0


@dataclass(frozen=True)
class Settled(Generic[Plan]):
    plan: Plan
    failure: str = ""
    """Why the loop was given up, if it was."""


def settle_limits(
    solve: Callable[[Record, float], Plan],
    revise: Callable[[Plan], tuple[Record, float] | None],
    limits: Record,
    tolerance: float,
) -> Settled[Plan]:
    """Solve within some limits, work out the limits that the solution calls for, and repeat until they agree.

    `solve` takes the limits, a record of arrays, and the accuracy that is worth its while. `revise` gives the new
    limits and how far the plan is from them, or None when there is nothing more to learn.
    """
    accuracy, step, least, waited = max(tolerance, COARSEST), 1.0, math.inf, 0
    for _ in range(MOST_ROUNDS):
        plan = solve(limits, accuracy)
        revision = revise(plan)
        if revision is None:
            return Settled(plan)
        wanted, move = revision
        if move <= tolerance and accuracy == tolerance:
            return Settled(plan)
        least, waited = (move, 0) if move < 0.95 * least else (least, waited + 1)
        if waited >= PATIENCE:
            step, least, waited = step / 2, move, 0
            if step < SHORTEST_STEP:
                return Settled(plan, f"The margins cycle: even in short steps they keep moving by {move:.1e} pu.")
        limits = _toward(limits, wanted, step)
        accuracy = max(tolerance, min(accuracy, ACCURACY_PER_MOVE * move))
    return Settled(plan, f"The margins had not settled after {MOST_ROUNDS} rounds.")


def _toward(old: Record, new: Record, step: float) -> Record:
    if step == 1:
        return new
    with np.errstate(invalid="ignore"):
        ends = ((name, getattr(old, name), value) for name, value in vars(new).items())
        return type(new)(**{name: np.where(np.isfinite(a), a + step * (b - a), b) for name, a, b in ends})


def tune_factor(attempt: Callable[[float], tuple[Plan, float | None]], epsilon: float, samples: int) -> Settled[Plan]:
    """The plan of the least safety factor whose violation rate is at most ε.

    `attempt` gives a factor's plan and its rate, or None for the rate where the margins leave nothing feasible. If no
    factor does both, the result is the least infeasible plan. The search bisects, but first tries the factor at which
    a Gaussian tail through the last attempts would give ε, if that lies within the bracket.
    """
    target = RateTarget(epsilon, samples, max(RATE_BAND * epsilon, 1.5 / samples))
    aim = gaussian_factor(max(epsilon - target.band / 2, epsilon / 2))
    bracket, factor = Bracket(), gaussian_factor(epsilon)
    safe: Plan | None = None
    infeasible: Plan | None = None
    last: tuple[float, float] | None = None
    for _ in range(MOST_ATTEMPTS):
        plan, rate = attempt(factor)
        bracket.narrow(factor, is_above=rate is None or target.is_met(rate))
        if rate is None:
            infeasible, guess = plan, math.nan
        elif target.is_reached(rate):
            return Settled(plan)
        else:
            safe = plan if target.is_met(rate) else safe
            score = gaussian_factor(min(max(rate, 0.5 / samples), 1 - 0.5 / samples))
            slope = (score - last[1]) / (factor - last[0]) if last else 1.0
            guess, last = max(factor + (aim - score) / max(slope, 0.25), 0.0), (factor, score)
        room = min(bracket.width, bracket.high)
        if room <= FACTOR_PRECISION or (safe is None and last and aim - last[1] > STEEPEST_SCORE * room):
            break
        factor = guess if bracket.low < guess < bracket.high else (max(bracket.low, 0.0) + bracket.high) / 2
    if safe is None and infeasible is None:
        return Settled(plan, f"No safety factor brings the violation rate down to {epsilon:g}.")
    return Settled(safe or infeasible or plan)
