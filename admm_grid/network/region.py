"""The areas that one process hosts, and the two sums along the feeder from which everything else is built."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from admm_grid.arrays import Array, Index, concatenate, take
from admm_grid.network.feeder import Feeder
from admm_grid.network.inverters import Inverters, make_inverters
from agents.arrays import spans
from agents.tree import Tree
from agents.world import World

Values = TypeVar("Values", bound=NDArray[Any])


@dataclass(frozen=True)
class Area:
    """All that an agent is given. The line into its first bus is its own; the lines out of `outlets` are not."""

    feeder: Feeder
    inverters: Inverters
    outlets: Index
    """The bus that each child area hangs from."""


class Region:
    """The hosted areas' arrays end to end, so that work on single buses is one array operation for all agents.

    Anything that involves another bus goes through `sum_below`, `sum_above` or `pool`, which cross an area's border
    only as a message between neighbours. The central method is a region of one area.
    """

    def __init__(self, tree: Tree, areas: Sequence[Area]) -> None:
        self.tree = tree
        self.areas = {agent: areas[agent] for agent in tree.hosted}
        hosted = self.areas.values()
        self.bus_spans = dict(zip(self.areas, spans([len(area.feeder.name) for area in hosted]), strict=True))
        self.inverter_spans = dict(zip(self.areas, spans([len(area.inverters.bus) for area in hosted]), strict=True))
        self._lines: dict[int, list[tuple[int, int]]] = {}
        self._outlets: dict[int, list[int]] = {}
        feeders, inverters = [take(areas[0].feeder, slice(0))], [take(areas[0].inverters, slice(0))]
        for agent, area in self.areas.items():
            start, parent = self.bus_spans[agent].start, area.feeder.parent
            self._lines[agent] = [(start + bus, start + up) for bus, up in enumerate(parent.tolist()) if up >= 0]
            self._outlets[agent] = (start + area.outlets).tolist()
            feeders.append(area.feeder)
            inverters.append(replace(area.inverters, bus=start + area.inverters.bus))
        self.feeder, self.inverters = concatenate(feeders), concatenate(inverters)

    @classmethod
    def whole(cls, feeder: Feeder, inverters: Inverters | None = None) -> "Region":
        """The whole feeder as one area, in this process alone."""
        area = Area(feeder, inverters or make_inverters([], feeder.name, 1.0), np.arange(0))
        return cls(Tree([feeder.name[0]], [-1], World()), [area])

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

    def pool(self, kind: str, values: NDArray[Any], combine: np.ufunc, empty: float | bool) -> Any:
        """Combine the rows of all buses, on the way up, and tell every agent the outcome."""
        return self.tree.pool(kind, lambda agent: combine.reduce(values[self.bus_spans[agent]], initial=empty), combine)

    def at_buses(self, values: NDArray[Any]) -> NDArray[Any]:
        """Rows by inverter spread to rows by bus, with zeros elsewhere."""
        spread = np.zeros_like(values, shape=(len(self.feeder.name), *values.shape[1:]))
        spread[self.inverters.bus] = values
        return spread

    def largest(self, kind: str, values: Array) -> float:
        return float(self.pool(kind, values, np.maximum, 0.0))
