"""A bracketing search for the largest weight on even shares whose extra cost is within a price.

That cost grows about as the root of the weight, which gives each guess. It stops once most of the price is used.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from admm_grid.dispatch.outcome import Dispatch
from admm_grid.risk.tuning import Bracket

MOST_ATTEMPTS = 5
# Fair shares may cost this much more than the least. The search aims for a share of that, and ends at a lower one.
PRICE, AIM, ENOUGH = 0.05, 0.85, 0.7
FIRST_WEIGHT, MOST_WEIGHT = 0.5, 50.0
# The root of a weight changes by at most these factors, so the weight by about ten.
LEAST_FACTOR, MOST_FACTOR = 0.3, 3.2


def fairest(least: Dispatch, solve: Callable[[Dispatch, float], Dispatch]) -> Dispatch:
    """`solve` goes on from a plan, with a weight."""
    best, plan, bracket, weight = least, least, Bracket(0.0), FIRST_WEIGHT
    for _ in range(MOST_ATTEMPTS):
        plan = solve(plan, weight)
        used = (plan.cost - least.cost) / abs(least.cost) / PRICE if plan.status == "converged" else np.inf
        bracket.narrow(weight, is_above=used > 1)
        best = plan if used <= 1 else best
        if ENOUGH <= used <= 1 or bracket.low >= MOST_WEIGHT:
            break
        factor = np.clip(AIM / used, LEAST_FACTOR, MOST_FACTOR) if used > 0 else MOST_FACTOR
        guess = min(weight * factor**2, MOST_WEIGHT)
        weight = guess if bracket.low < guess < bracket.high else np.sqrt(bracket.low * bracket.high)
    return replace(best, widened=least.widened, price_of_fairness=max(best.cost - least.cost, 0.0))
