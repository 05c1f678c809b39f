"""Elastic relaxation, for limits that no plan can meet: each is widened by what the closest plan passes it by.

It stops when a plan meets the widened limits.
"""

from dataclasses import replace

import numpy as np

from admm_grid.arrays import Array
from admm_grid.dispatch.loops.margins import MarginRounds
from admm_grid.dispatch.loops.penalty import Penalty
from admm_grid.dispatch.outcome import Dispatch

MOST_WIDENINGS = 6
# A widened limit leaves this much room, without which its multiplier would have no bound.
PAD = 1e-4
# Limits that can only just be met have large multipliers, so each widening allows this many times more.
DEARER = 3


def widen(plan: Dispatch, margins: MarginRounds, penalty: Penalty) -> Dispatch:
    total = dict[str, Array]()
    for _ in range(MOST_WIDENINGS):
        nominal = margins.loop.at_forecast(plan.set_points) if plan.network_fails else None
        if not nominal or nominal.failed.any():
            break
        excess = plan.limits.excess(nominal.flow.squared_voltage()[:, 0], nominal.flow.loading()[:, 0])
        by = {kind: np.where(amount > margins.inputs.tolerance, amount + PAD, 0.0) for kind, amount in excess.items()}
        total = {kind: total.get(kind, 0.0) + amount for kind, amount in by.items()}
        margins.loop = margins.loop.widened(by)
        penalty.out_of_reach *= DEARER
        plan = replace(margins.run(plan.limits.widened(by)), widened=total)
    return plan
