"""What the rest of the program knows of a feeder. `balanced` and `unbalanced` each fill it in."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from admm_grid.arrays import Array, Complex, Index, concatenate
from admm_grid.control.equilibrium import Equilibrium
from admm_grid.control.slopes import PathImpedances
from admm_grid.dispatch.area import Injects, Variables
from admm_grid.dispatch.bounds import Limits
from admm_grid.dispatch.objectives.objective import Objective
from admm_grid.dispatch.outcome import Dispatch, DispatchInputs
from admm_grid.dispatch.physics import ExactModel, Linearisation
from admm_grid.dispatch.solver import AreaSolver
from admm_grid.network.circuit import Legs
from admm_grid.network.feeder import Feeder
from admm_grid.network.hosted import Area, HostedAreas
from admm_grid.network.inverters import Inverters
from admm_grid.network.model import BusName
from admm_grid.network.partition import AreaTree, Partition
from admm_grid.network.phases import Nodes, PhaseArea
from admm_grid.network.switches import Switch
from admm_grid.powerflow.flow import Flow, StartFlow
from admm_grid.risk.few_samples import LinearResponse
from agents.comm.tree import Tree
from agents.local.problem import LocalProblem
from agents.mpi.ranks import World


@dataclass(frozen=True)
class PerUnitFeeder(ABC):
    """A study's feeder and inverters, per unit on the total load, so that one tolerance suits feeders of any size."""

    line_nouns: ClassVar = ("the line into bus", "the lines into buses")
    guesses_margins: ClassVar = False
    """Whether its `first_limits` have margins for the network, from the variances of a linear model."""

    base_mva: float
    area: Area | PhaseArea
    """The whole feeder."""
    measured_pv: dict[int, Array]
    """By the inverter's number."""
    measured_load: dict[BusName, Complex]
    notes: list[str]

    @property
    def feeder(self) -> Feeder | Nodes:
        return self.area.feeder

    @property
    def inverters(self) -> Inverters:
        return self.area.inverters

    @property
    def switches(self) -> tuple[Switch, ...]:
        return ()

    @cached_property
    def bus_of_load(self) -> dict[BusName, str]:
        return {name: str(name) for name in self.area.loads.name}

    def net_demand(self) -> float:
        """The loads less all generation, at the forecast."""
        return float(self.area.demand.real.sum() - self.inverters.output.sum())

    def with_inverters(self, more: Inverters, legs: Legs) -> Self:
        """With these after its own. A radial feeder of one conductor needs no `legs`."""
        count = len(self.inverters.bus)
        area = replace(self.area, inverters=concatenate([self.inverters, replace(more, number=count + more.number)]))
        return replace(self, area=area.with_inverter_legs(replace(legs, load=count + legs.load)))

    def whole(self) -> HostedAreas:
        """As one area, in this process alone."""
        one = self.divide([])
        return self.host(Tree(one.names, one.parent, World()), one)

    def central_areas(self) -> AreaTree:
        """The blocks of the central method's one problem."""
        return self.divide([])

    @abstractmethod
    def divide(self, partition: Partition) -> AreaTree: ...

    @abstractmethod
    def host(self, tree: Tree, area_tree: AreaTree) -> HostedAreas:
        """The areas of this process's agents."""

    @abstractmethod
    def under(self, load: Complex, pv: Array, positions: Array) -> "PerUnitFeeder":
        """The same feeder with other forecasts, and its switches at these positions."""

    @abstractmethod
    def power_flow(self, hosted: Any, model: str) -> StartFlow:
        """Of the hosted areas."""

    @abstractmethod
    def linearisation(self, inputs: DispatchInputs, objective: Objective, earlier: Any) -> Linearisation:
        """The physics of the agents' problems. It starts where the `earlier` one ended, if there is one."""

    def exact_model(self, inputs: DispatchInputs, earlier: AreaSolver | None) -> ExactModel | None:
        """Where the study needs no linearising."""
        return None

    @abstractmethod
    def first_limits(self, inputs: DispatchInputs) -> Limits:
        """With a first guess at the margins."""

    @abstractmethod
    def track(self, inputs: DispatchInputs) -> Dispatch:
        """Where the policies settle around the inverters' given references."""

    @abstractmethod
    def response(self, inputs: DispatchInputs, flow: Flow) -> LinearResponse:
        """A linear model of how the forecast errors move the voltages, near this flow's first sample."""

    @abstractmethod
    def linearised(
        self, hosted: Any, rows: Index, state: Equilibrium, load: Complex, curtails: bool
    ) -> list[LocalProblem]:
        """Each area's equations at one state of the whole feeder, with the gradient of its losses as their `price`.

        All areas are hosted, and `rows` are their buses' places in the whole feeder.
        """

    @abstractmethod
    def path_impedances(self, hosted: Any) -> list[PathImpedances]:
        """For each hosted area."""

    def references(self) -> list[BusName | None]:
        """For each row of `feeder`, the node against which its voltage is limited; None for ground."""
        return [None] * len(self.feeder.name)

    def overloads(self, flow: Any) -> dict[BusName, float]:
        """In a flow of the whole feeder, the loadings beyond the ratings that the study does not keep, as shares."""
        return {}

    def unbalance_by_node(self, vuf: Array) -> Array:
        """`Flow.unbalance` spread over the rows of `feeder`, with NaN where a bus has no three phases."""
        return np.full(len(self.feeder.name), np.nan)


def inverter_variables(area: Area | PhaseArea, curtails: bool) -> Variables:
    """For `linearised`: each inverter's q, and then any power that it curtails."""
    count = len(area.inverters.bus)
    injects: Injects = {"q": 1j, "curtailed": -1} if curtails else {"q": 1j}
    return Variables(free=dict.fromkeys(injects, count), injects=injects)
