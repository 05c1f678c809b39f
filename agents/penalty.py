"""Penalties that tune themselves: one for each quantity on each link."""

import numpy as np

from agents.arrays import Array

PERIOD = 20
# Residuals below this are solver noise, and say nothing about the balance.
NOISE_FLOOR = 1e-7
LARGEST_STEP = 5.0
SMALLEST_STEP = 2.0
LARGEST_DRIFT = 1000.0
# After so many changes a penalty stays as it is, so that ADMM's convergence proof applies.
MOST_CHANGES = 40


class Balancer:
    """Residual balancing. Both ends of a link see the same residuals, so they make the same changes unasked."""

    def __init__(self, start: Array) -> None:
        self._start = start
        self.restart()

    def restart(self) -> None:
        self._steps = 0
        self._changes = np.zeros(len(self._start))

    def adapt(self, penalty: Array, gap: Array, move: Array) -> Array:
        self._steps += 1
        if self._steps % PERIOD:
            return penalty
        dual = move * penalty / self._start
        factor = np.sqrt(np.maximum(gap / 2, NOISE_FLOOR) / np.maximum(dual, NOISE_FLOOR))
        change = (np.maximum(factor, 1 / factor) > SMALLEST_STEP) & (self._changes < MOST_CHANGES)
        self._changes += change
        factor = np.where(change, factor.clip(1 / LARGEST_STEP, LARGEST_STEP), 1.0)
        return (penalty * factor).clip(self._start / LARGEST_DRIFT, self._start * LARGEST_DRIFT)
