"""A feeder conductor by conductor."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.control.equilibrium import Equilibrium, SetPoints
from admm_grid.dispatch.feeder import PerUnitFeeder
from admm_grid.dispatch.limits import bare_limits, idle_q
from admm_grid.dispatch.outcome import NO_EQUILIBRIUM, Dispatch, DispatchInputs
from admm_grid.dispatch.unbalanced.model import UnbalancedModel
from admm_grid.network.hosted import PhaseAreas
from admm_grid.network.partition import AreaTree, Partition, cut_phase_areas, divide_phases
from admm_grid.network.phases import PhaseArea
from admm_grid.powerflow.nodal import NodalFlow, NodalNetwork
from admm_grid.powerflow.unbalance import by_node
from agents.tree import Tree


@dataclass(frozen=True)
class UnbalancedFeeder(PerUnitFeeder):
    area: PhaseArea

    def divide(self, partition: Partition) -> AreaTree:
        return divide_phases(self.area.feeder, self.inverters.bus, partition)

    def host(self, tree: Tree, area_tree: AreaTree) -> PhaseAreas:
        return PhaseAreas(tree, cut_phase_areas(self.area, area_tree))

    def under(self, load: Complex, pv: Array) -> "UnbalancedFeeder":
        loads, inverters = replace(self.area.loads, power=load), replace(self.inverters, forecast=pv)
        return replace(self, area=replace(self.area, loads=loads, inverters=inverters))

    def power_flow(self, hosted: PhaseAreas, model: str) -> NodalNetwork:
        return NodalNetwork(hosted)

    def model(self, inputs: DispatchInputs, earlier: UnbalancedModel | None) -> UnbalancedModel:
        return UnbalancedModel(inputs, cast(PhaseAreas, inputs.hosted), earlier)

    def track(self, inputs: DispatchInputs) -> Dispatch:
        """The policies run inside the agents' power-flow passes, until the loop is at rest."""
        hosted, units = inputs.hosted, inputs.hosted.inverters
        rest = inputs.loop.at_forecast(SetPoints(np.nan_to_num(units.held_q), units.reference_flow))
        output = rest.response.injection[:, 0] - units.forecast
        limits = bare_limits(hosted, inputs.loop, np.zeros(len(hosted.feeder.name)))
        if rest.failed.any():
            return Dispatch("iteration_limit", idle_q(units), np.zeros(len(output)), limits, failure=NO_EQUILIBRIUM)
        return Dispatch("converged", output.imag, output.real, limits)

    def modelled(self, hosted: PhaseAreas, q: Array, storage: Array, ac: Equilibrium) -> tuple[Complex, Array, float]:
        """The model is exact at its set-points."""
        flow = cast(NodalFlow, ac.flow)
        u, losses = (np.where(ac.failed, np.nan, values) for values in (flow.squared_voltage(), flow.losses()))
        return flow.inflow()[: len(u), 0], u[:, 0], float(losses[0])

    def unbalance_by_node(self, vuf: Array) -> Array:
        return by_node(self.area.feeder, vuf)
