"""A radial feeder with one conductor."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

from admm_grid.arrays import Array, Complex
from admm_grid.control.equilibrium import Equilibrium
from admm_grid.dispatch.balanced.model import BalancedModel
from admm_grid.dispatch.balanced.tracking import Tracking
from admm_grid.dispatch.feeder import PerUnitFeeder
from admm_grid.dispatch.outcome import Dispatch, DispatchInputs
from admm_grid.network.hosted import Area, RadialAreas
from admm_grid.network.partition import AreaTree, Partition, cut_areas, divide, head_buses
from admm_grid.powerflow.flow import Flow
from admm_grid.powerflow.lindistflow import LinearFlow, dispatched_flow, linear_losses
from admm_grid.powerflow.sweep import Sweep
from agents.tree import Tree


@dataclass(frozen=True)
class BalancedFeeder(PerUnitFeeder):
    area: Area

    def divide(self, partition: Partition) -> AreaTree:
        names = self.feeder.name.tolist()
        return divide(names, self.feeder.parent, head_buses(names, self.inverters.bus, partition))

    def host(self, tree: Tree, area_tree: AreaTree) -> RadialAreas:
        return RadialAreas(tree, cut_areas(self.area.feeder, self.inverters, area_tree))

    def under(self, load: Complex, pv: Array) -> "BalancedFeeder":
        return replace(self, area=Area(replace(self.area.feeder, load=load), replace(self.inverters, forecast=pv)))

    def power_flow(self, hosted: RadialAreas, model: str) -> Callable[[Complex], Flow]:
        return partial(Sweep if model == "ac" else LinearFlow, hosted)

    def model(self, inputs: DispatchInputs, earlier: BalancedModel | None) -> BalancedModel:
        return BalancedModel(inputs, cast(RadialAreas, inputs.hosted), earlier)

    def track(self, inputs: DispatchInputs) -> Dispatch:
        return Tracking(inputs, cast(RadialAreas, inputs.hosted)).run()

    def modelled(self, hosted: RadialAreas, q: Array, storage: Array, ac: Equilibrium) -> tuple[Complex, Array, float]:
        flow, u = dispatched_flow(hosted, q, storage)
        return flow, u, linear_losses(hosted.feeder, flow)
