"""A feeder conductor by conductor."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, cast

import numpy as np

from admm_grid.arrays import Array, Complex, Index
from admm_grid.control.equilibrium import Equilibrium, SetPoints
from admm_grid.control.slopes import PathImpedances
from admm_grid.dispatch.bounds import Limits, bare_limits, gaussian_outputs, limits_within
from admm_grid.dispatch.feeder import PerUnitFeeder, inverter_variables
from admm_grid.dispatch.objectives.objective import Objective
from admm_grid.dispatch.outcome import NO_EQUILIBRIUM, Dispatch, DispatchInputs
from admm_grid.dispatch.unbalanced.area_model import AreaState, PhaseAreaModel
from admm_grid.dispatch.unbalanced.impedances import impedances_to_source
from admm_grid.dispatch.unbalanced.nodal import NodalLinearisation
from admm_grid.network.hosted import PhaseAreas
from admm_grid.network.model import BusName, Lines
from admm_grid.network.partition import AreaTree, Partition, cut_phase_areas, divide_phases, merged
from admm_grid.network.phases import Meters, PhaseArea
from admm_grid.network.switches import Switch
from admm_grid.powerflow.flow import Flow
from admm_grid.powerflow.matrices import AreaMatrices
from admm_grid.powerflow.nodal import NodalFlow, NodalNetwork
from admm_grid.powerflow.unbalance import by_node
from admm_grid.risk.few_samples import LinearResponse
from admm_grid.risk.methods import moment_rule
from admm_grid.risk.nodal_deviations import NodalResponse
from agents.comm.tree import Tree
from agents.local.problem import LocalProblem

# On ieee8500-rooftops, half or twice as many take about as long.
INVERTERS_IN_BLOCK = 16


@dataclass(frozen=True)
class UnbalancedFeeder(PerUnitFeeder):
    line_nouns: ClassVar = ("conductor", "conductors")

    area: PhaseArea
    unkept: tuple[Lines, Meters] | None = None
    """The ratings that are only watched."""

    @cached_property
    def bus_of_load(self) -> dict[BusName, str]:
        legs = self.area.load_legs
        return dict(zip(self.area.loads.name[legs.load], map(str, self.area.feeder.bus[legs.start]), strict=True))

    def divide(self, partition: Partition) -> AreaTree:
        return divide_phases(self.area.feeder, self.inverters.bus, partition)

    def central_areas(self) -> AreaTree:
        """Within an area every voltage depends on every inverter, so one area of hundreds would fill the memory."""
        if len(self.inverters.bus) <= 2 * INVERTERS_IN_BLOCK:
            return self.divide([])
        return merged(self.divide("nearest"), INVERTERS_IN_BLOCK)

    def host(self, tree: Tree, area_tree: AreaTree) -> PhaseAreas:
        return PhaseAreas(tree, cut_phase_areas(self.area, area_tree, tree.hosted))

    def under(self, load: Complex, pv: Array, positions: Array) -> "UnbalancedFeeder":
        area, pairs = self.area, zip(self.area.gear.switches, positions.tolist(), strict=True)
        gear = replace(area.gear, switches=tuple(replace(switch, position=round(now)) for switch, now in pairs))
        loads, inverters = replace(area.loads, power=load), replace(self.inverters, forecast=pv)
        return replace(self, area=replace(area, loads=loads, inverters=inverters, gear=gear))

    @property
    def switches(self) -> tuple[Switch, ...]:
        return self.area.gear.switches

    def power_flow(self, hosted: PhaseAreas, model: str) -> NodalNetwork:
        return NodalNetwork(hosted)

    def linearisation(
        self, inputs: DispatchInputs, objective: Objective, earlier: NodalLinearisation | None
    ) -> NodalLinearisation:
        return NodalLinearisation(inputs, objective, earlier)

    def first_limits(self, inputs: DispatchInputs) -> Limits:
        """The network's margins come from the first plan (Girigoudar et al., section III-C)."""
        rule = moment_rule(inputs.risk.for_inverters)
        return limits_within(
            inputs.loop, gaussian_outputs(inputs.hosted.inverters, inputs.draw.settings.pv_sigma, rule)
        )

    def track(self, inputs: DispatchInputs) -> Dispatch:
        """The policies run inside the agents' power-flow passes, until the loop is at rest."""
        units, idle = inputs.hosted.inverters, Dispatch.idle(inputs.hosted, bare_limits(inputs.loop))
        rest = inputs.loop.at_forecast(SetPoints(np.nan_to_num(units.held_q), units.reference_flow), switching=True)
        if rest.failed.any():
            return idle.given_up(NO_EQUILIBRIUM)
        output = rest.response.injection[:, 0]
        return replace(idle, p=output.real, q=output.imag, positions=rest.flow.positions[:, 0])

    def response(self, inputs: DispatchInputs, flow: Flow) -> LinearResponse:
        return NodalResponse(cast(NodalFlow, flow), inputs.draw.settings)

    def linearised(
        self, hosted: PhaseAreas, rows: Index, state: Equilibrium, load: Complex, curtails: bool
    ) -> list[LocalProblem]:
        flow, tree, problems = cast(NodalFlow, state.flow), hosted.tree, list[LocalProblem]()
        voltages = [flow.voltage[rows[buses], 0] for buses in hosted.bus_spans.values()]
        powers = dict(zip(self.area.loads.name, load, strict=True))
        for agent, area in hosted.areas.items():
            inlets = np.zeros(0, dtype=complex)
            if agent:
                above = tree.parent[agent]
                inlets = voltages[above][hosted.areas[above].outlets[tree.children[above].index(agent)]]
            injection = state.response.injection[area.inverters.number, 0]
            # The currents at the borders have no say in the slopes.
            currents = 0 * inlets, np.zeros(sum(map(len, area.outlets)), dtype=complex)
            point = AreaState(np.r_[voltages[agent], inlets], injection, flow.positions[area.gear.number, 0], *currents)
            loads = replace(area.loads, power=np.array([powers[name] for name in area.loads.name], dtype=complex))
            variables = inverter_variables(area, curtails)
            loaded = replace(area, loads=loads)
            model = PhaseAreaModel(agent, loaded, AreaMatrices(area), point, point, injection.real, variables)
            model.minimize_losses()
            problems.append(model.with_gradient_as_price())
        return problems

    def path_impedances(self, hosted: PhaseAreas) -> list[PathImpedances]:
        return [paths for _, paths in impedances_to_source(NodalNetwork(hosted))]

    def references(self) -> list[BusName | None]:
        nodes = self.area.feeder
        return [nodes.name[row + across] if across else None for row, across in enumerate(nodes.across.tolist())]

    def overloads(self, flow: NodalFlow) -> dict[BusName, float]:
        if not self.unkept:
            return {}
        lines, meters = self.unkept
        share = flow.loading_of(lines, meters)[:, 0] / lines.rating
        return dict(zip(lines.name[share > 1], share[share > 1].tolist(), strict=True))

    def unbalance_by_node(self, vuf: Array) -> Array:
        return by_node(self.area.feeder, vuf)
