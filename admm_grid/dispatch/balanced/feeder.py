"""A radial feeder with one conductor."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, cast

import numpy as np

from admm_grid.arrays import Array, Complex, Index
from admm_grid.control.equilibrium import Equilibrium
from admm_grid.control.slopes import PathImpedances
from admm_grid.dispatch.balanced.distflow import DistFlow
from admm_grid.dispatch.balanced.linear_model import LinearModel, linear_limits
from admm_grid.dispatch.balanced.tracking import Tracking
from admm_grid.dispatch.bounds import Limits
from admm_grid.dispatch.feeder import PerUnitFeeder, inverter_variables
from admm_grid.dispatch.objectives.losses import Losses
from admm_grid.dispatch.objectives.objective import Bases, Objective
from admm_grid.dispatch.outcome import Dispatch, DispatchInputs
from admm_grid.dispatch.solver import AreaSolver
from admm_grid.network.hosted import Area, RadialAreas
from admm_grid.network.partition import AreaTree, Partition, cut_areas, divide
from admm_grid.powerflow.flow import Flow, StartFlow
from admm_grid.powerflow.lindistflow import LinearFlow
from admm_grid.powerflow.sweep import Sweep
from admm_grid.risk.few_samples import LinearResponse
from admm_grid.risk.radial_response import RadialResponse
from agents.comm.tree import Tree
from agents.local.problem import LocalProblem


@dataclass(frozen=True)
class BalancedFeeder(PerUnitFeeder):
    guesses_margins: ClassVar = True

    area: Area

    def divide(self, partition: Partition) -> AreaTree:
        names = self.feeder.name.tolist()
        return divide(names, self.feeder.parent, np.arange(len(names)), self.inverters.bus, partition)

    def host(self, tree: Tree, area_tree: AreaTree) -> RadialAreas:
        return RadialAreas(tree, cut_areas(self.area.feeder, self.inverters, area_tree, tree.hosted))

    def under(self, load: Complex, pv: Array, positions: Array) -> "BalancedFeeder":
        return replace(self, area=Area(replace(self.area.feeder, load=load), replace(self.inverters, forecast=pv)))

    def power_flow(self, hosted: RadialAreas, model: str) -> StartFlow:
        return partial(Sweep if model == "ac" else LinearFlow, hosted)

    def linearisation(self, inputs: DispatchInputs, objective: Objective, earlier: DistFlow | None) -> DistFlow:
        return DistFlow(cast(RadialAreas, inputs.hosted), objective, inputs.solver.model == "lindistflow", earlier)

    def exact_model(self, inputs: DispatchInputs, earlier: AreaSolver | None) -> LinearModel | None:
        """Hassan et al.'s own problem, if the study adds nothing to it."""
        is_the_papers = inputs.solver.model == "lindistflow" and inputs.solver.objective == "losses"
        loses_pv = inputs.curtailment != "none" or self.inverters.prefers_q.any()
        if is_the_papers and not (loses_pv or inputs.relaxes or inputs.occasion.batteries):
            return LinearModel(inputs, cast(RadialAreas, inputs.hosted), earlier)
        return None

    def first_limits(self, inputs: DispatchInputs) -> Limits:
        return linear_limits(inputs, cast(RadialAreas, inputs.hosted))

    def track(self, inputs: DispatchInputs) -> Dispatch:
        return Tracking(inputs, cast(RadialAreas, inputs.hosted)).run()

    def response(self, inputs: DispatchInputs, flow: Flow) -> LinearResponse:
        return RadialResponse(cast(RadialAreas, inputs.hosted), inputs.draw.settings, flow)

    def linearised(
        self, hosted: RadialAreas, rows: Index, state: Equilibrium, load: Complex, curtails: bool
    ) -> list[LocalProblem]:
        network = DistFlow(hosted, Losses(Bases(1.0, 1, 0.0, 0.0)), is_lossless=False, earlier=None)
        network.move_to(state.flow.inflow()[rows, 0], state.flow.squared_voltage()[rows, 0])
        variables = {agent: inverter_variables(area, curtails) for agent, area in hosted.areas.items()}
        models = network.models(hosted.inverters.output, variables)
        for model in models:
            model.minimize_losses()
        return [model.finished() for model in models]

    def path_impedances(self, hosted: RadialAreas) -> list[PathImpedances]:
        path = hosted.sum_above("impedance", hosted.feeder.impedance.copy())
        return [
            PathImpedances(path[buses][area.inverters.bus], path[buses][area.outlets])
            for area, buses in zip(hosted.areas.values(), hosted.bus_spans.values(), strict=True)
        ]
