"""Penalties that tune themselves: one for each quantity on each link."""

import numpy as np

from agents.arrays import Array, Mask

# After each value come the iterations with it halved and doubled, against 487, in the trial of `agents/__init__.py`.
# A penalty changes after every so many steps.
PERIOD = 3  # 451 with 1, 571
# Residuals below this are solver noise, and say nothing about the balance.
NOISE_FLOOR = 1e-9  # 487, 488
# Of one change.
LEAST_FACTOR = 0.2  # 577, 574
MOST_FACTOR = 10.0  # 578, 496
# Relative to the natural size. A barely feasible study has very large duals, which need very large penalties.
LEAST_PENALTY = 1.0  # 545, 473
MOST_PENALTY = 1e6  # 487, 581
# After so many changes a penalty stays as it is, so that ADMM's convergence proof applies. Any finite number would do.
MOST_CHANGES = 400


class ResidualBalancing:
    """Multiplies ρ by √(gap/move), each the root mean square over the last few steps.

    The dual moves by ρ·gap, so this takes ρ half way, in ratio, to the move of the dual over the move of the global
    value: the curvature that the link has met. A limit that almost binds shows as a gap with no move, and raises
    ρ until the dual has crossed it. Both ends see the same residuals, so they make the same change unasked.
    """

    def __init__(self, scale: Array) -> None:
        self._scale = scale
        self.restart()

    def restart(self) -> None:
        self._steps = np.zeros(len(self._scale), dtype=int)
        self._squares = np.zeros((2, len(self._scale)))

    def adapt(self, penalty: Array, gap: Array, move: Array, stepped: Mask | bool) -> Array:
        """`gap` and `move` run from the global value to the copy and to the copies' mean."""
        self._steps += stepped
        self._squares += stepped * np.square([gap, move])
        due = stepped & (self._steps % PERIOD == 0) & (self._steps <= PERIOD * MOST_CHANGES)
        if not due.any():
            return penalty
        gap, move = np.maximum(np.sqrt(self._squares / PERIOD), NOISE_FLOOR)
        self._squares *= ~due
        factor = np.sqrt(gap / move).clip(LEAST_FACTOR, MOST_FACTOR)
        adapted = (penalty * factor).clip(LEAST_PENALTY * self._scale, MOST_PENALTY * self._scale)
        return np.where(due, adapted, penalty)
