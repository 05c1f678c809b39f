"""The PV that an inverter is expected to lose when its output is bounded. Each inverter uses only its own samples."""

from dataclasses import replace

import numpy as np

from admm_grid.arrays import Array, Index, take
from admm_grid.dispatch.outcome import DispatchInputs
from admm_grid.risk.sampling import SamplePlan

# To see an inverter's output, where the plan itself takes no samples. They place a mean loss within 2% of σ.
OWN_SAMPLES = 4000


def own_draw(inputs: DispatchInputs) -> SamplePlan:
    """It has no samples where the plan takes no risk."""
    draw = inputs.draw
    if not draw.count and inputs.risk.method != "none" and draw.settings.pv_sigma:
        return replace(draw, count=OWN_SAMPLES, block_size=OWN_SAMPLES)
    return draw


class LostPv:
    """Arrays have a row for each hosted inverter. What its rating would clip anyway does not count."""

    def __init__(self, inputs: DispatchInputs) -> None:
        draw, units = own_draw(inputs), take(inputs.hosted.inverters, np.s_[:, None])
        pv = np.hstack([inputs.loop.sample_pv(draw, block) for block in draw.blocks]) if draw.count else units.forecast
        self.outputs: Array = np.sort(np.minimum(units.available(pv), units.rating), axis=1)
        self.mean: Array = self.outputs.mean(axis=1)
        self._sums_from = np.pad(self.outputs[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))

    def chance(self, bounds: Array) -> Array:
        """That the output reaches each bound of its row."""
        return 1 - self._below(bounds) / self.outputs.shape[1]

    def above(self, bounds: Array) -> Array:
        """E[max(0, output − bound)]."""
        bounds, count = np.minimum(bounds, self.outputs[:, -1:]), self.outputs.shape[1]
        below = self._below(bounds)
        return np.maximum(np.take_along_axis(self._sums_from, below, 1) - (count - below) * bounds, 0.0) / count

    def _below(self, bounds: Array) -> Index:
        return np.reshape(list(map(np.searchsorted, self.outputs, bounds)), bounds.shape).astype(np.intp)
