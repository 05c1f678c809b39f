"""The nodal AC equations, linearised at a power flow of the agents' last answer."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.dispatch.area import AreaModel, Variables
from admm_grid.dispatch.bounds import idle_q
from admm_grid.dispatch.objectives.objective import Objective
from admm_grid.dispatch.outcome import Dispatch, DispatchInputs
from admm_grid.dispatch.physics import NetworkState
from admm_grid.dispatch.solver import AreaSolver
from admm_grid.dispatch.unbalanced.area_model import AreaState, PhaseAreaModel
from admm_grid.dispatch.unbalanced.impedances import impedances_to_source
from admm_grid.network.hosted import PhaseAreas
from admm_grid.powerflow.flow import settle
from admm_grid.powerflow.nodal import NodalFlow, NodalNetwork
from admm_grid.powerflow.unbalance import three_phase_buses
from agents.arrays import join

MOST_HALVINGS = 8


class NodalLinearisation:
    """A `Linearisation`."""

    is_flat = moves_in_silence = False

    def __init__(self, inputs: DispatchInputs, objective: Objective, earlier: "NodalLinearisation | None") -> None:
        hosted = cast(PhaseAreas, inputs.hosted)
        self.hosted, self._network = hosted, cast(NodalNetwork, inputs.loop.flow)
        self._objective, self._flow = objective, cast(NodalFlow | None, None)
        self._own_excess = inputs.loop.own_excess
        self._link_scales, self.curvatures = self._natural_scales()
        self.injection: Complex = hosted.inverters.output + 1j * idle_q(hosted.inverters)
        self.positions: Array = self._network.positions
        if not (earlier and self._move(self.injection.real + 1j * earlier.injection.imag, self.positions)):
            self._move(self.injection, self.positions)
        self._origins: dict[int, AreaState] = earlier._origins if earlier else {}

    def scales(self) -> list[Array]:
        return self._link_scales

    def hold(self, positions: Array) -> None:
        self._move(self.injection, positions)

    def models(self, output: Array, variables: Mapping[int, Variables]) -> list[AreaModel] | None:
        if not self._flow:
            return None
        hosted, points, models = self.hosted, self._points(self._flow), list[AreaModel]()
        self._origins = self._origins or points
        for agent, area in hosted.areas.items():
            own = output[hosted.inverter_spans[agent]]
            matrices, origin = self._network.matrices[agent], self._origins[agent]
            models.append(PhaseAreaModel(agent, area, matrices, points[agent], origin, own, variables[agent]))
        return models

    def advance(self, solver: AreaSolver, plan: Dispatch) -> NetworkState | None:
        """As far towards the answer as the power flow has a solution."""
        hosted, before, taps = self.hosted, self.injection, self.positions
        injection, aim = plan.p + 1j * plan.q, plan.positions
        shares = 0.5 ** np.arange(MOST_HALVINGS)
        for share in shares:
            if self._move(injection - (1 - share) * (injection - before), aim - (1 - share) * (aim - taps)):
                break
        else:
            self._flow = None
        if not self._flow or share < 1:
            return None
        flow, none = self._flow, np.zeros(len(hosted.areas))
        objective = self._objective.terms(hosted, flow)[:, 0]
        own = self._own_excess(flow)[:, 0]
        return NetworkState(flow.squared_voltage()[:, 0], flow.loading()[:, 0], objective, none, none, own)

    def _move(self, injection: Complex, positions: Array) -> bool:
        flow = self._network(self.hosted.loads.power[:, None], self._flow)
        flow.positions = positions[:, None]
        if settle(flow, injection[:, None]).any():
            return False
        self._flow, self.injection, self.positions = flow, injection, positions
        return True

    def _points(self, flow: NodalFlow) -> dict[int, AreaState]:
        hosted, points, drawn = self.hosted, {}, flow.inlet_currents()[:, 0]

        def step(agent: int, from_children: list[Complex]) -> Complex:
            inflow, outflow = (
                drawn[hosted.spans["inlet"][agent]],
                np.concatenate([np.zeros(0, dtype=complex), *from_children]),
            )
            own = self.injection[hosted.inverter_spans[agent]], self.positions[hosted.spans["switch"][agent]]
            points[agent] = AreaState(flow.voltage[hosted.nodes[agent], 0], *own, inflow, outflow)
            return inflow

        hosted.tree.up("current", step)
        return points

    def _natural_scales(self) -> tuple[list[Array], Array]:
        """Each link's natural penalties and each inverter's curvature, from the impedance z up to the source."""
        hosted = self.hosted
        trios = np.isin(np.arange(len(hosted.feeder.name)), three_phase_buses(hosted.feeder))
        count = max((hosted.total("buses", "bus", trios.astype(float))), 1.0)

        def curvature(z: Array) -> Array:
            return self._objective.curvature(z, count)

        links, units = [], []
        for area, (head, paths) in zip(hosted.areas.values(), impedances_to_source(self._network), strict=True):
            links.append(np.repeat([curvature(np.array(head)), curvature(np.array(head)) / head**2], 2 * area.inlets))
            units.append(curvature(paths.inverters.real))
        return links, join(units)
