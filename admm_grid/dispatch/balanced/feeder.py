"""A radial feeder with one conductor."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

from admm_grid.arrays import Array, Complex
from admm_grid.dispatch.balanced.distflow import DistFlow
from admm_grid.dispatch.balanced.model import LinearModel, linear_limits
from admm_grid.dispatch.balanced.tracking import Tracking
from admm_grid.dispatch.feeder import PerUnitFeeder
from admm_grid.dispatch.model import NetworkModel
from admm_grid.dispatch.outcome import Dispatch, DispatchInputs
from admm_grid.dispatch.successive import SuccessiveModel
from admm_grid.network.hosted import Area, RadialAreas
from admm_grid.network.partition import AreaTree, Partition, cut_areas, divide, head_buses
from admm_grid.powerflow.flow import Flow, StartFlow
from admm_grid.powerflow.lindistflow import LinearFlow
from admm_grid.powerflow.sweep import Sweep
from admm_grid.risk.closed_loop import ClosedLoop
from admm_grid.risk.few_samples import LinearResponse
from admm_grid.risk.radial_response import RadialResponse
from admm_grid.risk.settings import UncertaintySettings
from agents.tree import Tree


@dataclass(frozen=True)
class BalancedFeeder(PerUnitFeeder):
    area: Area

    def divide(self, partition: Partition) -> AreaTree:
        names = self.feeder.name.tolist()
        return divide(names, self.feeder.parent, head_buses(names, self.inverters.bus, partition))

    def host(self, tree: Tree, area_tree: AreaTree) -> RadialAreas:
        return RadialAreas(tree, cut_areas(self.area.feeder, self.inverters, area_tree, tree.hosted))

    def under(self, load: Complex, pv: Array, positions: Array) -> "BalancedFeeder":
        return replace(self, area=Area(replace(self.area.feeder, load=load), replace(self.inverters, forecast=pv)))

    def power_flow(self, hosted: RadialAreas, model: str) -> StartFlow:
        return partial(Sweep if model == "ac" else LinearFlow, hosted)

    def model(self, inputs: DispatchInputs, earlier: Any) -> NetworkModel:
        hosted, is_linear = cast(RadialAreas, inputs.hosted), inputs.solver.model == "lindistflow"
        if is_linear and inputs.curtailment == "none" and not inputs.relaxes:
            return LinearModel(inputs, hosted, earlier)
        network = DistFlow(hosted, is_linear, earlier and earlier.network)
        return SuccessiveModel(inputs, network, earlier, linear_limits(inputs, hosted))

    def track(self, inputs: DispatchInputs) -> Dispatch:
        return Tracking(inputs, cast(RadialAreas, inputs.hosted)).run()

    def response(self, loop: ClosedLoop, errors: UncertaintySettings, flow: Flow) -> LinearResponse:
        return RadialResponse(cast(RadialAreas, loop.hosted), errors, flow)
