"""The active power from the sources. With loads that follow the voltage, this is conservation voltage reduction.

Only the part that a plan can change is posed: the losses, and what loads and shunts draw beyond their nominal power.
Lost PV, which adds to the import, is part of every plan's cost.
"""

from admm_grid.arrays import Array
from admm_grid.dispatch.area import AreaModel, Measured
from admm_grid.dispatch.objectives.objective import Bases, Objective
from admm_grid.network.hosted import HostedAreas
from admm_grid.powerflow.flow import Flow


class Import(Objective):
    words, label = "the import", "Import (kW)"
    # Its terms may add up to nothing.
    least, tap_tolerance = 1e-2, 1e-3

    def __init__(self, bases: Bases) -> None:
        super().__init__(bases)
        self.scale, self.offset = bases.kw, bases.net_demand

    def pose(self, model: AreaModel) -> None:
        model.minimize_losses()
        if self.pv_worth > 0:
            model.minimize_extra_demand()

    def terms(self, hosted: HostedAreas, flow: Measured) -> Array:
        return flow.losses_by_agent() + (flow.extra_demand_by_agent() if self.pv_worth > 0 else 0.0)

    def per_unit(self, value: Array, lost_pv: Array) -> Array:
        """Lost PV shows in the import already."""
        return value / self.scale

    def value(self, flow: Flow, price_per_mwh: Array | None = None) -> Array:
        return self.scale * flow.source_power()
