"""How inverters move towards what their policies ask. It decides how soon a loop settles, but not where."""

import numpy as np

from admm_grid.arrays import Complex

# An inverter has overshot if its residual reverses, and keeps more than this share of its size.
OVERSHOOT = 0.5
# It then halves its step size, as in backtracking, and lengthens it again slowly.
# No sweep is on record for these three. They change how soon a loop settles, but not where.
SHORTEN = 0.5
LENGTHEN = 1.1


class Approach:
    """A damped fixed-point iteration with Nesterov's momentum, which restarts at an overshoot.

    Each inverter uses only its own last steps. Arrays have one column per sample. `gap` is the residual.
    """

    def __init__(self, start: Complex) -> None:
        self.output = self._aim = start
        self.gap = np.zeros_like(start)
        self._step_size = np.ones(start.shape)

    def toward(self, wanted: Complex) -> Complex:
        """The next outputs.

        A steep curve needs a small step size s, which alone would take about 1/s steps. Nesterov's momentum for a
        condition number of 1/s makes that 1/√s, and vanishes at a full step.
        """
        gap = wanted - self.output
        overshot = (gap * self.gap.conj()).real < -OVERSHOOT * np.abs(self.gap) ** 2
        self._step_size = np.where(overshot, SHORTEN * self._step_size, np.minimum(LENGTHEN * self._step_size, 1.0))
        root = np.sqrt(self._step_size)
        aim = self.output + self._step_size * gap
        self.output = aim + np.where(overshot, 0.0, (1 - root) / (1 + root)) * (aim - self._aim)
        self._aim = aim
        self.gap = gap
        return self.output
