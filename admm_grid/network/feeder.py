"""A radial network as a tree of buses, each with the line that feeds it."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from admm_grid.arrays import Array, Complex, Index, Mask, Names, take
from admm_grid.errors import InputError
from admm_grid.network.model import Lines, Network
from admm_grid.wording import listed

if TYPE_CHECKING:
    import networkx as nx

# The graph node that stands for the grid behind all the sources.
GRID = -1


class MeshedError(InputError):
    """The network has a loop."""


@dataclass(frozen=True)
class Feeder:
    """Buses in depth-first order, per unit.

    Voltages, impedances and shunts are referred to the source's side of every transformer, so taps appear only in
    `ratio`.
    """

    number: Index
    """The bus's place in the network."""
    line_number: Index
    """Its place in the whole feeder."""
    name: Names
    parent: Index
    """-1 at a source, and at the head of an area."""
    source_voltage: Complex
    """0 except at a source."""
    ratio: Complex
    """A bus's true voltage over its referred voltage."""
    impedance: Complex
    resistance: Array
    """Not referred: the weight of the line in the losses at 1 pu."""
    rating: Array
    end_currents: Array
    """Where it is rated by current, the most at the line's upper and at its lower end. Otherwise infinite."""
    charging: Complex
    """Of the line, at each end. It is counted in `shunt` too."""
    shunt: Complex
    iron: Array
    """The conductance in `shunt` that is lines' and transformers', and so counts in the losses."""
    load: Complex
    generation: Complex
    """From the case's own generators."""
    v_min: Array
    v_max: Array

    @property
    def is_source(self) -> Mask:
        return self.source_voltage != 0

    @property
    def is_dead(self) -> Mask:
        """Only a feeder given conductor by conductor can have dead cores."""
        return np.zeros(len(self.name), dtype=bool)

    @property
    def is_live(self) -> Mask:
        return ~self.is_dead

    @property
    def is_limited(self) -> Mask:
        return ~self.is_source & np.isfinite(self.v_max)

    @property
    def lines(self) -> Lines:
        """Each goes by the bus that it feeds."""
        is_power = np.isinf(self.end_currents.min(axis=1))
        return take(Lines(self.line_number, self.name, self.rating, is_power), np.flatnonzero(np.isfinite(self.rating)))

    def rebased(self, factor: float) -> "Feeder":
        """The same feeder on a power base `factor` times as large."""
        names = "rating", "end_currents", "charging", "shunt", "iron", "load", "generation"
        powers = {name: getattr(self, name) / factor for name in names}
        return replace(self, impedance=self.impedance * factor, resistance=self.resistance * factor, **powers)


def connected_graph(network: Network) -> "nx.Graph":
    """The buses and `GRID`, with each edge's `branches`. Refuses buses that no source reaches."""
    import networkx as nx

    graph = nx.Graph()
    graph.add_nodes_from(range(len(network.buses.name)))
    graph.add_edges_from((GRID, source) for source in np.flatnonzero(network.buses.is_source).tolist())
    for branch, ends in enumerate(zip(network.branches.start.tolist(), network.branches.end.tolist(), strict=True)):
        graph.add_edge(*ends)
        graph.edges[ends].setdefault("branches", []).append(branch)
    if island := sorted(set(graph) - nx.node_connected_component(graph, GRID)):
        names = listed(network.buses.name[bus] for bus in island)
        raise InputError(f"{network.name}: an island: no source reaches {names}. Close a line to it, or remove it.")
    return graph


def make_feeder(network: Network) -> Feeder:
    """Order a radial network from its sources down. Parallel lines become one."""
    import networkx as nx

    buses, branches = network.buses, network.branches
    graph = connected_graph(network)
    if graph.number_of_edges() >= len(graph):
        raise _loop_error(network, [bus for bus, _ in nx.find_cycle(graph, GRID)])
    edges = list(nx.dfs_edges(graph, GRID))
    order = np.array([bus for _, bus in edges])
    place = {GRID: -1} | {bus: position for position, (_, bus) in enumerate(edges)}

    ratio = np.ones(len(order), dtype=complex)
    impedance, referred = np.zeros_like(ratio), np.zeros_like(ratio)
    rating, end_currents, charging = np.full(len(order), np.inf), np.full((len(order), 2), np.inf), np.zeros_like(ratio)
    for position, (above, bus) in enumerate(edges):
        if above == GRID:
            continue
        parallel = graph.edges[above, bus]["branches"]
        steps = [1 / branches.tap[b] if branches.end[b] == bus else branches.tap[b] for b in parallel]
        ratio[position] = ratio[place[above]] * steps[0]
        sides = [abs(ratio[place[branches.end[b]]]) ** 2 for b in parallel]
        z = [branches.impedance[b] / side for b, side in zip(parallel, sides, strict=True)]
        if len(parallel) == 1:
            referred[position], rating[position] = z[0], branches.rating[parallel[0]]
        elif np.allclose(steps, steps[0]) and all(z):
            referred[position] = 1 / np.reciprocal(z).sum()
            # The line that fills first sets the limit of the whole.
            rating[position] = (branches.rating[parallel] * np.abs(z / referred[position])).min()
        else:
            raise _loop_error(network, [above, bus])
        impedance[position] = referred[position] * sides[0]
        if network.end_currents is not None:
            limits = [network.end_currents[:: 1 if branches.end[b] == bus else -1, b] for b in parallel]
            shares = np.abs(z / referred[position])[:, None]
            end_currents[position] = (limits * shares).min(axis=0) * np.abs(ratio[[place[above], position]])
            charging[position] = branches.charging[parallel].sum() / 2 * sides[0]

    shunt, generation = buses.shunt.copy(), np.zeros_like(buses.load)
    np.add.at(shunt, branches.start, branches.charging / 2 / np.abs(branches.tap) ** 2)
    np.add.at(shunt, branches.end, branches.charging / 2)
    np.add.at(generation, network.generators.bus, network.generators.power)
    return Feeder(
        number=order,
        line_number=np.arange(len(order)),
        name=np.array(buses.name, dtype=object)[order],
        parent=np.array([place[above] for above, _ in edges]),
        source_voltage=np.where(buses.is_source, buses.voltage, 0)[order],
        ratio=ratio,
        impedance=referred,
        resistance=impedance.real,
        rating=rating,
        end_currents=end_currents,
        charging=charging,
        shunt=shunt[order] * np.abs(ratio) ** 2,
        iron=(shunt - buses.shunt).real[order] * np.abs(ratio) ** 2,
        load=buses.load[order],
        generation=np.where(buses.is_source, 0, generation)[order],
        v_min=buses.v_min[order],
        v_max=buses.v_max[order],
    )


def _loop_error(network: Network, loop: list[int]) -> MeshedError:
    if GRID in loop:
        loop = loop[loop.index(GRID) + 1 :] + loop[: loop.index(GRID)]
        fault = "a path between two sources, which is a loop,"
    else:
        fault = "a loop"
    names = listed(network.buses.name[bus] for bus in loop)
    return MeshedError(f"{network.name}: the feeder has {fault} through {names}.")
