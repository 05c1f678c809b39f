"""The import times the price of energy. Exports earn the same.

At a negative price, PV that may be curtailed is. The plan still keeps the losses low, and wastes no energy on purpose.
"""

from admm_grid.arrays import Array
from admm_grid.dispatch.objectives.imports import Import
from admm_grid.dispatch.objectives.objective import Bases
from admm_grid.powerflow.flow import Flow


class EnergyCost(Import):
    words, label = "the cost of energy", "Cost (per hour)"
    needs_price = True

    def __init__(self, bases: Bases) -> None:
        super().__init__(bases)
        self.scale = bases.kw / 1000 * bases.price_per_mwh
        self.pv_worth = -1.0 if bases.price_per_mwh < 0 else 1.0

    def per_unit(self, value: Array, lost_pv: Array) -> Array:
        return value / (abs(self.scale) or self.bases.kw / 1000)

    def value(self, flow: Flow, price_per_mwh: Array | None = None) -> Array:
        price = self.bases.price_per_mwh if price_per_mwh is None else price_per_mwh
        return self.bases.kw / 1000 * price * flow.source_power()
