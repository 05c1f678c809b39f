"""The proximal term that keeps each step within reach of the linearised equations."""

import numpy as np

from admm_grid.arrays import Array
from admm_grid.network.hosted import HostedAreas

# As shares of the cost's curvature in each inverter alone.
FIRST_SHARE, LEAST_SHARE, FACTOR = 1e-2, 1e-6, 4.0
# The part of an inverter's range over which the term's force is taken to act.
REACH = 0.2


class Damping:
    """It falls for as long as it holds the cost back, but never again to what made the steps swing."""

    def __init__(self, hosted: HostedAreas, curvature: Array) -> None:
        self._hosted, self._curvature, self._share = hosted, curvature, FIRST_SHARE
        self.forget()

    def forget(self) -> None:
        """The limits have moved far, so the last steps say nothing of the next."""
        self._least, self._last_step = LEAST_SHARE, np.zeros_like(self._curvature)

    @property
    def weights(self) -> Array:
        return self._share * self._curvature

    def held_back(self, step: Array) -> float:
        """The cost that the term may still be keeping the inverters from saving."""
        return self._hosted.total("step", 2 * self.weights * np.abs(step) * REACH * self._hosted.inverters.rating)

    def adapt(self, step: Array, holds_back: bool) -> None:
        total, last = self._hosted.total, self._curvature * self._last_step
        if total("step", last * step) < -0.5 * total("step", last * self._last_step):
            self._least = FACTOR * self._share
        self._share, self._last_step = max(self._share / FACTOR if holds_back else self._share, self._least), step
