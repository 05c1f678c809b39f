"""A radial feeder with one conductor."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from admm_grid.arrays import Array, Complex, Index
from admm_grid.control.equilibrium import Equilibrium
from admm_grid.control.slopes import PathImpedances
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
from agents.comm.tree import Tree
from agents.local.problem import LocalProblem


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

    def linearised(
        self, hosted: RadialAreas, rows: Index, state: Equilibrium, load: Complex, curtails: bool
    ) -> list[LocalProblem]:
        network = DistFlow(hosted, is_lossless=False, earlier=None)
        network.move_to(state.flow.inflow()[rows, 0], state.flow.squared_voltage()[rows, 0])
        return network.problems(np.zeros(len(hosted.inverters.bus)), np.zeros(len(hosted.lines.name)), curtails, False)

    def path_impedances(self, hosted: RadialAreas) -> list[PathImpedances]:
        path = hosted.sum_above("impedance", hosted.feeder.impedance.copy())
        return [
            PathImpedances(path[buses][area.inverters.bus], path[buses][area.outlets])
            for area, buses in zip(hosted.areas.values(), hosted.bus_spans.values(), strict=True)
        ]
