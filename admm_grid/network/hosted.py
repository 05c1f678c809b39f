"""The areas that one process hosts, and the two sums along a radial feeder from which everything else is built."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from admm_grid.arrays import Array, Index, Record, concatenate, take
from admm_grid.network.circuit import Legs
from admm_grid.network.feeder import Feeder
from admm_grid.network.inverters import NO_INVERTERS, Inverters
from admm_grid.network.phases import Loads, Nodes, PhaseArea, renumbered
from agents.arrays import spans
from agents.ranks import World
from agents.tree import Tree

Values = TypeVar("Values", bound=NDArray[Any])


@dataclass(frozen=True)
class Area:
    """All that an agent is given. The line into its first bus is its own; the lines out of `outlets` are not."""

    feeder: Feeder
    inverters: Inverters = NO_INVERTERS
    outlets: Index = field(default_factory=lambda: np.arange(0))
    """The bus that each child area hangs from."""


class HostedAreas:
    """The hosted areas' arrays end to end, so that work on single buses is one array operation for all agents.

    Anything that involves another area is a pass of messages between neighbours. The central method has one area.
    """

    feeder: Feeder | Nodes
    loads: Loads

    def __init__(self, tree: Tree, areas: Sequence[Area | PhaseArea]) -> None:
        self.tree = tree
        self.feeder = _joined(cast(Any, areas[0].feeder), [areas[agent].feeder for agent in tree.hosted])
        self.areas: dict[int, Any] = {agent: areas[agent] for agent in tree.hosted}
        self.bus_spans = self._spans([len(area.feeder.name) for area in self.areas.values()])
        self.inverter_spans = self._spans([len(area.inverters.bus) for area in self.areas.values()])
        placed = [replace(a.inverters, bus=self.bus_spans[n].start + a.inverters.bus) for n, a in self.areas.items()]
        self.inverters = _joined(areas[0].inverters, placed)

    @classmethod
    def whole(cls, area: Any) -> Self:
        """The whole feeder as one area, in this process alone."""
        return cls(Tree(area.feeder.name[:1].tolist(), [-1], World()), [area])

    def pool(self, kind: str, values: NDArray[Any], combine: np.ufunc, empty: float | bool) -> Any:
        """Combine the rows of all buses, on the way up, and tell every agent the outcome."""
        return self.tree.pool(kind, lambda agent: combine.reduce(values[self.bus_spans[agent]], initial=empty), combine)

    def at_buses(self, values: NDArray[Any]) -> NDArray[Any]:
        """Rows by inverter spread to rows by bus, with zeros elsewhere."""
        buses = self.bus_spans[self.tree.hosted[-1]].stop if self.areas else 0
        spread = np.zeros_like(values, shape=(buses, *values.shape[1:]))
        spread[self.inverters.bus] = values
        return spread

    def largest(self, kind: str, values: Array) -> float:
        return float(self.pool(kind, values, np.maximum, 0.0))

    def total(self, kind: str, by_inverter: Array) -> float:
        return float(self.pool(kind, self.at_buses(by_inverter), np.add, 0.0))

    def _spans(self, sizes: list[int]) -> dict[int, slice]:
        return dict(zip(self.areas, spans(sizes), strict=True))


class RadialAreas(HostedAreas):
    """Areas of a balanced, radial feeder."""

    areas: dict[int, Area]
    feeder: Feeder

    def __init__(self, tree: Tree, areas: Sequence[Area]) -> None:
        super().__init__(tree, areas)
        self.loads = Loads(self.feeder.name, self.feeder.load)
        self._lines: dict[int, list[tuple[int, int]]] = {}
        self._outlets: dict[int, list[int]] = {}
        for agent, area in self.areas.items():
            start, parent = self.bus_spans[agent].start, area.feeder.parent
            self._lines[agent] = [(start + bus, start + up) for bus, up in enumerate(parent.tolist()) if up >= 0]
            self._outlets[agent] = (start + area.outlets).tolist()

    def sum_below(self, kind: str, values: Values) -> Values:
        """Replace each bus's row by its sum over the bus and all that it feeds: one pass up."""

        def step(agent: int, from_children: list[Values]) -> Values:
            for outlet, total in zip(self._outlets[agent], from_children, strict=True):
                values[outlet] += total
            for bus, parent in reversed(self._lines[agent]):
                values[parent] += values[bus]
            return values[self.bus_spans[agent].start].copy()

        self.tree.up(kind, step)
        return values

    def sum_above(self, kind: str, values: Values) -> Values:
        """Replace each bus's row by its sum over the path from the source to the bus: one pass down."""

        def step(agent: int, from_parent: Values) -> list[Values]:
            if agent:
                values[self.bus_spans[agent].start] += from_parent
            for bus, parent in self._lines[agent]:
                values[bus] += values[parent]
            return [values[outlet].copy() for outlet in self._outlets[agent]]

        self.tree.down(kind, step)
        return values


class PhaseAreas(HostedAreas):
    """Areas of an unbalanced feeder. A "bus" is a node here; each area's inlets are numbered after all the nodes."""

    areas: dict[int, PhaseArea]
    feeder: Nodes

    def __init__(self, tree: Tree, areas: Sequence[PhaseArea]) -> None:
        super().__init__(tree, areas)
        hosted, model = self.areas.values(), areas[0]
        self.loads = _joined(model.loads, [area.loads for area in hosted])
        self.load_spans = self._spans([len(area.loads.name) for area in hosted])
        self.leg_spans = self._spans([len(area.load_legs.load) for area in hosted])
        inlets, own = self._spans([area.inlets for area in hosted]), len(self.feeder.name)
        self.size = own + sum(area.inlets for area in hosted)
        self.nodes = {agent: np.r_[self.bus_spans[agent], own + np.r_[inlets[agent]]] for agent in self.areas}
        """Each area's nodes and then its inlets, in this process's numbers."""

        def legs(kind: str, owners: dict[int, slice]) -> Legs:
            parts = [renumbered(getattr(a, kind), self.nodes[n], np.r_[owners[n]]) for n, a in self.areas.items()]
            return _joined(getattr(model, kind), parts)

        self.load_legs = legs("load_legs", self.load_spans)
        self.inverter_legs = legs("inverter_legs", self.inverter_spans)
        entries = [(area.entries, self.nodes[agent]) for agent, area in self.areas.items()]
        self.entries = _joined(model.entries, [replace(e, row=at[e.row], column=at[e.column]) for e, at in entries])


def _joined(model: Record, records: Sequence[Record]) -> Record:
    """A spare rank has no records, and takes their types from the model."""
    return concatenate([take(model, slice(0)), *records])
