"""A safeguarded secant search for the safety factor of `tuned` and `joint` (Girigoudar et al., section III-C).

It stops when the violation rate is just below ε, or the bracket has closed.
"""

import math
from collections.abc import Callable

from admm_grid.risk.margins import gaussian_factor
from admm_grid.risk.tightening import Plan, Settled
from admm_grid.risk.tuning import Bracket, RateTarget

# The search aims for a rate this share below ε at most, and ends when it has the factor this exactly.
RATE_BAND, FACTOR_TOLERANCE = 0.02, 2e-3
MOST_ATTEMPTS = 40
# The rate's Gaussian score rises about as fast as the factor. If even this many times that would not reach ε before
# the margins leave nothing feasible, there is no use in creeping up on that edge.
STEEPEST_SCORE = 8.0
# A flatter secant is the samples' noise, and would send the next guess far off.
FLATTEST_SCORE = 0.25


def tune_factor(
    attempt: Callable[[float], tuple[Plan, float | None]], epsilon: float, samples: int, band: float = RATE_BAND
) -> Settled[Plan]:
    """The plan of the least safety factor whose violation rate is at most ε.

    `attempt` gives a factor's plan and its rate, or None for the rate where the margins leave nothing feasible. If no
    factor does both, the result is the least infeasible plan. The search bisects, but first tries the factor at which
    a Gaussian tail through the last attempts would give ε, if that lies within the bracket.
    """
    target = RateTarget(epsilon, samples, max(band * epsilon, 1.5 / samples))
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
            guess, last = max(factor + (aim - score) / max(slope, FLATTEST_SCORE), 0.0), (factor, score)
        room = min(bracket.width, bracket.high)
        if room <= FACTOR_TOLERANCE or (safe is None and last and aim - last[1] > STEEPEST_SCORE * room):
            break
        factor = guess if bracket.low < guess < bracket.high else (max(bracket.low, 0.0) + bracket.high) / 2
    if safe is None and infeasible is None:
        return Settled(plan, f"No safety factor brings the violation rate down to {epsilon:g}.")
    return Settled(safe or infeasible or plan)
