"""The areas that one process hosts, and the two sums along a radial feeder from which everything else is built."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

from admm_grid.arrays import Array, Complex, Index, concatenate, placement
from admm_grid.network.circuit import Legs
from admm_grid.network.feeder import Feeder
from admm_grid.network.inverters import NO_INVERTERS, Inverters
from admm_grid.network.model import Lines
from admm_grid.network.phases import Loads, Meters, Nodes, PhaseArea, Ties, renumbered
from admm_grid.network.switches import Switch
from agents.arrays import owners, spans
from agents.comm.tree import Tree
from agents.mpi.ranks import World

T = TypeVar("T")
Values = TypeVar("Values", bound=NDArray[Any])

# From this many columns on, a call for each agent is the faster way to combine their rows.
WIDE = 16


@dataclass(frozen=True)
class Area:
    """All that an agent is given. The line into its first bus is its own; the lines out of `outlets` are not."""

    feeder: Feeder
    inverters: Inverters = NO_INVERTERS
    outlets: Index = field(default_factory=lambda: np.arange(0))
    """The bus that each child area hangs from."""

    @property
    def lines(self) -> Lines:
        return self.feeder.lines

    @property
    def loads(self) -> Loads:
        return Loads(self.feeder.name, self.feeder.load)

    def with_inverter_legs(self, _: Legs) -> Self:
        return self

    @property
    def demand(self) -> Complex:
        return self.feeder.load - self.feeder.generation


class HostedAreas:
    """The hosted areas' arrays end to end, so that work on single buses is one array operation for all agents.

    Anything that involves another area is a pass of messages between neighbours. The central method has one area.
    """

    feeder: Feeder | Nodes
    loads: Loads
    switches: tuple[Switch, ...] = ()
    switch_numbers = np.arange(0)

    def __init__(self, tree: Tree, areas: Sequence[Any] | Mapping[int, Any]) -> None:
        self.tree = tree
        self.areas: dict[int, Any] = {agent: areas[agent] for agent in tree.hosted}
        hosted, lines = self.areas.values(), [area.lines for area in self.areas.values()]
        self.feeder, self.lines = concatenate([area.feeder for area in hosted]), concatenate(lines)
        self.spans: dict[str, dict[int, slice]] = {}
        """For each kind of row, such as `bus`, where each agent's rows lie."""
        self._owners: dict[str, Index] = {}
        self.bus_spans = self._number("bus", [len(area.feeder.name) for area in hosted])
        self.inverter_spans = self._number("inverter", [len(area.inverters.bus) for area in hosted])
        self._number("line", [len(own.name) for own in lines])
        self._number("switch", [0] * len(hosted))
        self._number("reading", [0] * len(hosted))
        self.add_own_limits([0] * len(hosted), np.arange(0))
        placed = [replace(a.inverters, bus=self.bus_spans[n].start + a.inverters.bus) for n, a in self.areas.items()]
        self.inverters = concatenate(placed)

    @classmethod
    def whole(cls, area: Any) -> Self:
        """The whole feeder as one area, in this process alone."""
        return cls(Tree(area.feeder.name[:1].tolist(), [-1], World()), [area])

    def add_own_limits(self, sizes: list[int], numbers: Index) -> None:
        """Rows for the user's limits: so many for each agent, with numbers that order them in the whole feeder."""
        self.own_numbers = numbers
        self._number("own", sizes)

    def at_buses(self, values: NDArray[Any]) -> NDArray[Any]:
        """Rows by inverter, summed into rows by bus."""
        summed = np.zeros_like(values, shape=(len(self.feeder.name), *values.shape[1:]))
        np.add.at(summed, self.inverters.bus, values)
        return summed

    def by_agent(self, rows: str, values: NDArray[Any], combine: np.ufunc = np.maximum) -> Array:
        """Each hosted agent's rows of one kind, combined with 0 into one."""
        combined = np.zeros((len(self.areas), *values.shape[1:]))
        if combined[0].size < WIDE:
            for column in np.ndindex(values.shape[1:]):
                combine.at(combined[:, *column], self._owners[rows], values[:, *column])
        else:
            for own, row in zip(self.spans[rows].values(), combined, strict=True):
                combine.reduce(values[own], out=row, initial=0.0)
        return combined

    def largest(self, kind: str, rows: str, values: Array) -> float:
        """Over the whole feeder, and at least 0. Every agent is told."""
        return self.tree.agree(kind, [self.by_agent(rows, values)])[0]

    def total(self, kind: str, rows: str, values: Array) -> float:
        return self.tree.agree(kind, [], [self.by_agent(rows, values, np.add)])[0]

    def _number(self, rows: str, sizes: list[int]) -> dict[int, slice]:
        self.spans[rows], self._owners[rows] = dict(zip(self.areas, spans(sizes), strict=True)), owners(sizes)
        return self.spans[rows]


class RadialAreas(HostedAreas):
    """Areas of a balanced, radial feeder."""

    areas: dict[int, Area]
    feeder: Feeder

    def __init__(self, tree: Tree, areas: Sequence[Area] | Mapping[int, Area]) -> None:
        super().__init__(tree, areas)
        self.loads = Loads(self.feeder.name, self.feeder.load)
        self._lines: dict[int, list[tuple[int, int]]] = {}
        self._outlets: dict[int, list[int]] = {}
        self._heads: dict[int, list[int]] = {}
        for agent, area in self.areas.items():
            start, parent = self.bus_spans[agent].start, area.feeder.parent
            self._lines[agent] = [(start + bus, start + up) for bus, up in enumerate(parent.tolist()) if up >= 0]
            self._outlets[agent] = (start + area.outlets).tolist()
            self._heads[agent] = (start + np.flatnonzero(parent < 0)).tolist()

    @cached_property
    def inverter_placement(self) -> Any:
        """The matrix that adds up the inverters' rows by bus."""
        return placement(self.inverters.bus, len(self.feeder.name))

    def sum_below(self, kind: str, values: Values, sent_as: DTypeLike | None = None) -> Values:
        """Replace each bus's row by its sum over the bus and all that it feeds: one pass up."""
        rows = _quick_rows(values)

        def step(agent: int, from_children: list[Values]) -> Values:
            for outlet, total in zip(self._outlets[agent], from_children, strict=True):
                values[outlet] += total
            for bus, parent in reversed(self._lines[agent]):
                rows[parent] += rows[bus]
            return values[self.bus_spans[agent].start].astype(sent_as or values.dtype)

        self.tree.up(kind, step)
        return values

    def sum_above(self, kind: str, values: Values, sent_as: DTypeLike | None = None) -> Values:
        """Replace each bus's row by its sum over the path from the source to the bus: one pass down."""
        rows = _quick_rows(values)

        def step(agent: int, from_parent: Values) -> list[Values]:
            if agent:
                values[self.bus_spans[agent].start] += from_parent
            for bus, parent in self._lines[agent]:
                rows[bus] += rows[parent]
            return [values[outlet].astype(sent_as or values.dtype) for outlet in self._outlets[agent]]

        self.tree.down(kind, step)
        return values

    def fold_below(self, kind: str, values: list[T], line: Callable[[int, T], T], add: Callable[[T, T], T]) -> None:
        """`sum_below`, where the line into a bus changes what it carries up."""

        def step(agent: int, from_children: list[T]) -> T:
            for outlet, total in zip(self._outlets[agent], from_children, strict=True):
                values[outlet] = add(values[outlet], total)
            for bus, parent in reversed(self._lines[agent]):
                values[parent] = add(values[parent], line(bus, values[bus]))
            first, *_other_sources = (line(bus, values[bus]) for bus in self._heads[agent])
            return first

        self.tree.up(kind, step)

    def fold_above(self, kind: str, start: T, line: Callable[[int, T], T]) -> list[T]:
        """Each bus's value, which the line into it makes from the value above it: one pass down."""
        values = [start] * len(self.feeder.name)

        def step(agent: int, from_parent: T) -> list[T]:
            for bus in self._heads[agent]:
                values[bus] = line(bus, from_parent)
            for bus, parent in self._lines[agent]:
                values[bus] = line(bus, values[parent])
            return [values[outlet] for outlet in self._outlets[agent]]

        self.tree.down(kind, step, start)
        return values


class PhaseAreas(HostedAreas):
    """Areas conductor by conductor. A "bus" is a node here. The inlets are numbered after those, then the ties."""

    areas: dict[int, PhaseArea]
    feeder: Nodes

    def __init__(self, tree: Tree, areas: Sequence[PhaseArea] | Mapping[int, PhaseArea]) -> None:
        super().__init__(tree, areas)
        hosted = list(self.areas.values())
        self.loads, gears = concatenate([area.loads for area in hosted]), [area.gear for area in hosted]
        self.switches = tuple(switch for gear in gears for switch in gear.switches)
        self.switch_numbers = np.concatenate([gear.number for gear in gears])
        loads = self._number("load", [len(area.loads.name) for area in hosted])
        switches = self._number("switch", [len(gear.switches) for gear in gears])
        self._number("reading", [sum(len(switch.readings) for switch in gear.switches) for gear in gears])
        self._number("load leg", [len(area.load_legs.load) for area in hosted])
        self._number("inverter leg", [len(area.inverter_legs.load) for area in hosted])
        inlets, own = self._number("inlet", [area.inlets for area in hosted]), len(self.feeder.name)
        self.size = own + sum(area.inlets for area in hosted)
        self.nodes = {agent: np.r_[self.bus_spans[agent], own + np.r_[inlets[agent]]] for agent in self.areas}
        """Each area's nodes and then its inlets, in this process's numbers."""
        ties = self._number("tie", [len(gear.ties.node) for gear in gears])
        terminals = {agent: np.r_[nodes, self.size + np.r_[ties[agent]]] for agent, nodes in self.nodes.items()}
        order, pairs = np.argsort(np.concatenate(list(terminals.values()))), self.areas.items()

        def joined(meters: list[Meters]) -> Meters:
            return Meters(*(_side_by_side(part)[:, order] for part in zip(*meters, strict=True)))

        self.ties = concatenate(
            [Ties(self.nodes[n][a.gear.ties.node], switches[n].start + a.gear.ties.switch) for n, a in pairs]
        )
        self.switch_meters = joined([gear.meters for gear in gears])
        self.line_meters = joined([area.line_meters for area in hosted])
        self.load_legs = concatenate([renumbered(a.load_legs, self.nodes[n], np.r_[loads[n]]) for n, a in pairs])
        self.inverter_legs = concatenate(
            [renumbered(a.inverter_legs, self.nodes[n], np.r_[self.inverter_spans[n]]) for n, a in pairs]
        )
        entries = [(area.entries, terminals[agent]) for agent, area in pairs]
        self.entries = concatenate(
            [replace(e, row=at[e.row], column=at[e.column], home=at[e.home]) for e, at in entries]
        )


def _side_by_side(blocks: Sequence[sparse.csr_array]) -> sparse.csr_array:
    """A block-diagonal matrix. SciPy's own converts each block first, which takes longer than all the rest."""
    columns = spans([block.shape[1] for block in blocks])
    indices = np.concatenate([block.indices + own.start for block, own in zip(blocks, columns, strict=True)])
    starts = np.concatenate([[0], *(np.diff(block.indptr) for block in blocks)]).cumsum()
    values = np.concatenate([block.data for block in blocks])
    return sparse.csr_array((values, indices, starts), shape=(len(starts) - 1, columns[-1].stop))


def _quick_rows(values: NDArray[Any]) -> NDArray[Any]:
    """A single column as a view of plain numbers, which add several times faster than rows of one."""
    return values[:, 0] if values.shape[1:] == (1,) else values
