"""How inverters move towards what their policies ask. It decides how soon a loop settles, but not where."""

import numpy as np

from admm_grid.arrays import Complex

# An inverter that overshoots takes a shorter stride, and lengthens it again slowly.
SHORTEN, LENGTHEN = 0.5, 1.1


class Approach:
    """Each inverter uses only its own last steps. Arrays have one column per sample."""

    def __init__(self, start: Complex) -> None:
        self.output = self._aim = start
        self.gap = np.zeros_like(start)
        self._stride = np.ones(start.shape)

    def toward(self, wanted: Complex) -> Complex:
        """The next outputs.

        A steep curve needs a short stride s, which alone would take about 1/s steps. Nesterov's momentum for a
        condition number of 1/s makes that 1/√s, and vanishes at a full stride.
        """
        gap = wanted - self.output
        overshot = (gap * self.gap.conj()).real < -SHORTEN * np.abs(self.gap) ** 2
        self._stride = np.where(overshot, SHORTEN * self._stride, np.minimum(LENGTHEN * self._stride, 1.0))
        root = np.sqrt(self._stride)
        aim = self.output + self._stride * gap
        self.output = aim + np.where(overshot, 0.0, (1 - root) / (1 + root)) * (aim - self._aim)
        self._aim, self.gap = aim, gap
        return self.output
