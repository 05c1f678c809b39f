"""What the rest of the program knows of a feeder. `balanced` and `unbalanced` each fill it in."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.control.equilibrium import Equilibrium
from admm_grid.dispatch.outcome import Dispatch, DispatchInputs, NetworkModel
from admm_grid.network.feeder import Feeder
from admm_grid.network.hosted import Area, HostedAreas
from admm_grid.network.inverters import Inverters
from admm_grid.network.model import BusName
from admm_grid.network.partition import AreaTree, Partition
from admm_grid.network.phases import Nodes, PhaseArea
from admm_grid.powerflow.flow import Flow
from agents.ranks import World
from agents.tree import Tree


@dataclass(frozen=True)
class PerUnitFeeder(ABC):
    """A study's feeder and inverters, per unit on the total load, so that one tolerance suits feeders of any size."""

    base_mva: float
    area: Area | PhaseArea
    """The whole feeder."""
    measured_pv: dict[BusName, Array]
    measured_load: dict[BusName, Complex]
    notes: list[str]

    @property
    def feeder(self) -> Feeder | Nodes:
        return self.area.feeder

    @property
    def inverters(self) -> Inverters:
        return self.area.inverters

    def whole(self) -> HostedAreas:
        """As one area, in this process alone."""
        one = self.divide([])
        return self.host(Tree(one.names, one.parent, World()), one)

    @abstractmethod
    def divide(self, partition: Partition) -> AreaTree: ...

    @abstractmethod
    def host(self, tree: Tree, area_tree: AreaTree) -> HostedAreas:
        """The areas of this process's agents."""

    @abstractmethod
    def under(self, load: Complex, pv: Array) -> "PerUnitFeeder":
        """The same feeder with other forecasts."""

    @abstractmethod
    def power_flow(self, hosted: Any, model: str) -> Callable[[Complex], Flow]:
        """What starts a power flow of the hosted areas, given a batch of loads."""

    @abstractmethod
    def model(self, inputs: DispatchInputs, earlier: Any) -> NetworkModel:
        """What the agents optimise. They start where they ended with the `earlier` model, if there is one."""

    @abstractmethod
    def track(self, inputs: DispatchInputs) -> Dispatch:
        """Where the policies settle around the inverters' given references."""

    @abstractmethod
    def modelled(self, hosted: Any, q: Array, storage: Array, ac: Equilibrium) -> tuple[Complex, Array, float]:
        """The flow into each bus, its squared voltage and the losses in the agents' model, given the `ac` state."""

    def unbalance_by_node(self, vuf: Array) -> Array:
        """`Flow.unbalance` spread over the rows of `feeder`, with NaN where a bus has no three phases."""
        return np.full(len(self.feeder.name), np.nan)
