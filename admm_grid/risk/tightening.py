"""Damped fixed-point iteration between a plan and its limits, for any model. It stops when the two agree."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from admm_grid.arrays import Record

Plan = TypeVar("Plan")

MOST_ROUNDS = 100
# A round is solved to this share of the limits' last move, and never more coarsely than COARSEST.
TOLERANCE_PER_MOVE, COARSEST = 0.05, 1e-3
# Rounds without a new least move before the step is halved, and the step at which the loop is given up.
PATIENCE, SHORTEST_STEP = 4, 1 / 16
# A move counts as a new least one below this share of the last.
PROGRESS = 0.95


@dataclass(frozen=True)
class Settled(Generic[Plan]):
    plan: Plan
    failure: str = ""
    """Why the loop was given up, if it was."""


def settle_limits(
    solve: Callable[[Record, float], Plan],
    revise: Callable[[Plan], tuple[Record, float] | None],
    limits: Record,
    final_tolerance: float,
) -> Settled[Plan]:
    """Solve within some limits, work out the limits that the solution calls for, and repeat until they agree.

    `solve` takes the limits, a record of arrays, and the tolerance that is worth its while. `revise` gives the new
    limits and how far the plan is from them, or None when there is nothing more to learn.
    """
    tolerance, step, least, waited = max(final_tolerance, COARSEST), 1.0, math.inf, 0
    for _ in range(MOST_ROUNDS):
        plan = solve(limits, tolerance)
        revision = revise(plan)
        if revision is None:
            return Settled(plan)
        wanted, move = revision
        if move <= final_tolerance and tolerance == final_tolerance:
            return Settled(plan)
        least, waited = (move, 0) if move < PROGRESS * least else (least, waited + 1)
        if waited >= PATIENCE:
            step, least, waited = step / 2, move, 0
            if step < SHORTEST_STEP:
                return Settled(plan, f"The margins cycle: even in short steps they keep moving by {move:.1e} pu.")
        limits = _toward(limits, wanted, step)
        tolerance = max(final_tolerance, min(tolerance, TOLERANCE_PER_MOVE * move))
    return Settled(plan, f"The margins had not settled after {MOST_ROUNDS} rounds.")


def _toward(old: Record, new: Record, step: float) -> Record:
    if step == 1:
        return new
    with np.errstate(invalid="ignore"):
        ends = ((name, getattr(old, name), value) for name, value in vars(new).items())
        return type(new)(**{name: np.where(np.isfinite(a), a + step * (b - a), b) for name, a, b in ends})
