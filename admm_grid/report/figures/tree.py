"""The shape of a result's feeder, for the figures that draw along it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from admm_grid.arrays import Array, Index, Mask
from admm_grid.network.model import BusName, line_between
from admm_grid.report.nodes import bus_of
from admm_grid.results.result import BusRow


@dataclass(frozen=True)
class TreeLayout:
    position: dict[BusName, int]
    parent: Index
    """-1 at a source."""
    depth: Index
    """Lines between each bus and its source."""

    @classmethod
    def of(cls, buses: list[BusRow]) -> "TreeLayout":
        position = {row.bus: i for i, row in enumerate(buses)}
        parent = np.array([-1 if row.parent is None else position[row.parent] for row in buses])
        depth = np.zeros_like(parent)
        for bus in np.flatnonzero(parent >= 0):
            depth[bus] = depth[parent[bus]] + 1
        return cls(position, parent, depth)

    @property
    def fed(self) -> Index:
        """Every bus but the sources."""
        return np.flatnonzero(self.parent >= 0)

    def lengths_km(self, rows: list[BusRow], known: Mapping[str, float]) -> Array:
        """Of the line into each bus; 0 for a transformer or a switch."""
        ends = ((bus_of(row.bus), bus_of(row.parent if row.parent is not None else row.bus)) for row in rows)
        return np.array([known.get(line_between(*pair), 0.0) for pair in ends])

    def from_source(self, lengths: Array) -> Array:
        distance = np.zeros(len(lengths))
        for bus in self.fed:
            distance[bus] = distance[self.parent[bus]] + lengths[bus]
        return distance

    def along_lines(self, values: Array | Index, among: Mask | None = None) -> Array:
        """The values at both ends of the lines into some buses, with NaN between so that one curve draws them all."""
        fed = self.fed if among is None else np.flatnonzero(among)
        return np.column_stack([values[self.parent[fed]], values[fed], np.full(len(fed), np.nan)]).ravel()

    def branches(self) -> list[list[int]]:
        """Paths that cover the feeder, in the order of their first buses. The longest from a bus runs straight on."""
        return sorted(self._paths(), key=lambda path: (self.depth[path[0]], path[0]))

    def _paths(self) -> Iterator[list[int]]:
        """The laterals farthest from the source come first."""
        reach = self.depth.copy()
        children: list[list[int]] = [[] for _ in self.parent]
        for bus in self.fed[::-1]:
            reach[self.parent[bus]] = max(reach[self.parent[bus]], reach[bus])
            children[self.parent[bus]].append(int(bus))
        heads = np.flatnonzero(self.parent < 0)[::-1].tolist()
        while heads:
            path = [heads.pop()]
            while below := children[path[-1]]:
                *laterals, onward = sorted(below, key=lambda child: reach[child])
                heads += laterals[::-1]
                path.append(onward)
            yield path

    def lanes(self) -> Index:
        """A row for each bus, such that the feeder drawn against depth is compact and no lines cross.

        Each path takes the first row that is free along its whole length.
        """
        lane, first_free = np.zeros_like(self.parent), np.zeros(self.depth.max() + 1, dtype=int)
        for path in self._paths():
            span = slice(max(self.depth[path[0]] - 1, 0), self.depth[path[-1]] + 1)
            lane[path] = first_free[span].max()
            first_free[span] = lane[path[0]] + 1
        return lane
