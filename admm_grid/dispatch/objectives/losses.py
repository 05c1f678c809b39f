"""The network's active losses (Hassan et al., eq. 14)."""

from admm_grid.arrays import Array
from admm_grid.dispatch.area import AreaModel, Measured
from admm_grid.dispatch.objectives.objective import Bases, Objective
from admm_grid.network.hosted import HostedAreas
from admm_grid.powerflow.flow import Flow


class Losses(Objective):
    words, label, column = "the losses", "Losses (kW)", "losses_kw"
    least, tap_tolerance = 1e-4, 1e-3

    def __init__(self, bases: Bases) -> None:
        super().__init__(bases)
        self.scale = bases.kw

    def pose(self, model: AreaModel) -> None:
        model.minimize_losses()

    def terms(self, hosted: HostedAreas, flow: Measured) -> Array:
        return flow.losses_by_agent()

    def value(self, flow: Flow, price_per_mwh: Array | None = None) -> Array:
        return self.scale * flow.losses()
