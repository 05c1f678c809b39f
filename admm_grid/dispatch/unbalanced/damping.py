"""The proximal term that keeps each step within reach of the linearised equations."""

import numpy as np

from admm_grid.arrays import Array, Complex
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
        self._least, self._last_step = LEAST_SHARE, np.zeros(len(self._curvature), dtype=complex)

    @property
    def weights(self) -> Array:
        return self._share * self._curvature

    def held_back(self, step: Complex) -> Array:
        """By agent, the cost that the term may still be keeping the inverters from saving."""
        own = 2 * self.weights * np.abs(step) * REACH * self._hosted.inverters.rating
        return self._hosted.by_agent("inverter", own, np.add)

    def turn(self, step: Complex) -> list[Array]:
        """By agent, the products of the last step with this one and with itself."""
        last = self._curvature * self._last_step.conj()
        return [self._hosted.by_agent("inverter", (last * other).real, np.add) for other in (step, self._last_step)]

    def adapt(self, step: Complex, holds_back: bool, onward: float, last: float) -> None:
        """Takes the sums of `turn`."""
        if onward < -0.5 * last:
            self._least = FACTOR * self._share
        self._share, self._last_step = max(self._share / FACTOR if holds_back else self._share, self._least), step
