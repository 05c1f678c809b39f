"""What each control measures stays within its dead band, so that the switches stay where the plan has them."""

import numpy as np

from admm_grid.arrays import Array
from admm_grid.control.dead_bands import BAND_PAD, dead_bands
from admm_grid.dispatch.parts import Limit, Program

# A band's penalty weight, over a limit's: a switch that moves changes far more than a limit that is slightly passed.
BAND_WEIGHT = 30.0
# A switch at the edge of its band would move in half the samples. This is about half a regulator's step.
CLEARANCE = 3e-3


class DeadBands(Limit):
    def anchor(self, positions: Array, readings: Array, keeps_clear: bool) -> None:
        """A reading that is near an edge already need not move away."""
        if not self.inputs.loop.acting_switches:
            return
        low, high = dead_bands(self.hosted.switches, positions, readings)
        below, above = np.fmax(np.fmin([readings - low, high - readings], CLEARANCE * keeps_clear), BAND_PAD)
        self._low, self._high = low + below, high - above

    def pose(self, program: Program) -> None:
        for model in program.models if self.inputs.loop.acting_switches else ():
            own, readings = self.hosted.spans["reading"][model.agent], model.problem.variables["reading"]
            model.problem.bound(readings, self._low[own], self._high[own], program.inverse_weight / BAND_WEIGHT)
