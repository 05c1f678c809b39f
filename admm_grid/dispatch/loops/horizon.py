"""ADMM over time (Boyd et al., section 7.1), for the batteries' schedules.

Each period stays a problem of its own, in which a battery's power is pulled towards its schedule. The battery's agent
then finds the schedule that its stored energy allows, nearest to what the periods asked for. That is a consensus of
an agent with itself, so only the decision to stop takes messages. It stops when the two agree and are at rest.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from admm_grid.arrays import Array
from admm_grid.dispatch.battery_schedule import Battery, BatterySchedule

# ρ times a battery's power, for energy of the usual worth. On the benchmark's days this takes 4 to 6 iterations;
# 0.1 takes up to 10, and 0.05 up to 18.
PENALTY, RELAXATION = 0.25, 1.5
# Of the residuals' root mean square over the periods and the batteries, as a share of the power.
TOLERANCE = 0.03
MOST_ITERATIONS = 40
# A period whose energy is worth nothing still keeps its losses low.
LEAST_WORTH = 0.05


class Schedules(NamedTuple):
    discharge: Array
    """A row for each battery and a column for each period. The batteries can follow it, settled or not."""
    is_settled: bool


def schedule(
    batteries: Sequence[Battery],
    hours: Array,
    prices: Array,
    solve_period: Callable[[int, Array, Array], Array],
    totals: Callable[[Array], Sequence[float]],
) -> Schedules:
    """`solve_period` gives the batteries' powers for their targets and penalties, or NaN if it has no answer.

    `totals` tells every agent the sums of some rows of figures by battery.
    """
    worth, power = prices / (np.abs(prices).mean() or 1.0), np.array([[battery.power] for battery in batteries])
    own = [BatterySchedule(battery, hours, worth, PENALTY) for battery in batteries]
    penalties = PENALTY / power / np.maximum(np.abs(worth), LEAST_WORTH)
    dual = np.zeros(penalties.shape)
    planned = np.array([each.nearest(target) for each, target in zip(own, dual, strict=True)])
    for _ in range(MOST_ITERATIONS):
        targets = planned - dual
        asked = np.column_stack(list(map(solve_period, range(len(hours)), targets.T, penalties.T)))
        asked = np.where(np.isnan(asked), planned, asked)
        relaxed, before = planned + RELAXATION * (asked - planned), planned
        planned = np.array([each.nearest(target) for each, target in zip(own, relaxed + dual, strict=True)])
        dual += relaxed - planned
        squares = np.square([asked - planned, planned - before]).mean(axis=2) / power.T
        *residuals, total_power = totals(np.vstack([squares, power.T]))
        if max(residuals) <= TOLERANCE**2 * total_power:
            return Schedules(planned, is_settled=True)
    return Schedules(planned, is_settled=False)
