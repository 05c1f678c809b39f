"""Σ (v − 1)², over all buses or all their phases."""

import numpy as np

from admm_grid.arrays import Array
from admm_grid.dispatch.area import AreaModel, Measured
from admm_grid.dispatch.objectives.objective import USUAL_SIZE, Bases, Objective
from admm_grid.network.hosted import HostedAreas

USUAL_DEVIATION = 0.03


class VoltageDeviation(Objective):
    words, label = "the voltages' squared deviations", "Σ (v − 1)² (pu)"
    least = 1e-7

    def __init__(self, bases: Bases) -> None:
        super().__init__(bases)
        self.scale = bases.buses * USUAL_DEVIATION**2 / USUAL_SIZE

    def pose(self, model: AreaModel) -> None:
        """By Gauss and Newton: v is replaced by its tangent in the squared voltage."""
        ratio, root = np.abs(model.nodes.ratio), np.sqrt(np.where(model.nodes.is_live, model.squared_voltage, 1.0))
        slope = ratio / (2 * root)
        at_one = model.squared_voltage + (1 - ratio * root) / slope
        model.problem.minimize(model.problem.variables["u"], model.nodes.is_live * slope**2 / self.scale, at_one - 1)

    def terms(self, hosted: HostedAreas, flow: Measured) -> Array:
        v = np.abs(hosted.feeder.ratio)[:, None] * np.sqrt(np.maximum(flow.squared_voltage(), 0.0))
        return hosted.by_agent("bus", hosted.feeder.is_live[:, None] * (v - 1) ** 2, np.add) / self.scale
