"""An unbalanced feeder in per unit, ordered from its sources down, and the areas that it is cut into."""

from dataclasses import dataclass, replace

import numpy as np

from admm_grid.arrays import Array, Complex, Index, Mask, Names, take
from admm_grid.network.circuit import GROUND, Circuit, Legs
from admm_grid.network.inverters import NO_INVERTERS, Inverters

PHASES = 3


@dataclass(frozen=True)
class Nodes:
    """One row for each conductor of each bus. Buses are in depth-first order, and a bus's nodes by phase."""

    number: Index
    """The node's place in the circuit."""
    name: Names
    bus: Names
    phase: Index
    parent: Index
    """A node of the next bus towards a source, on the same phase if there is one; -1 at a source."""
    top: Index
    """The first node of the bus nearest the source that loops join this one to. In a radial feeder, of its own bus."""
    is_source: Mask
    source_current: Complex
    v_min: Array
    v_max: Array

    @property
    def is_limited(self) -> Mask:
        """Neutrals have no voltage limits."""
        return ~self.is_source & (self.phase <= PHASES)

    @property
    def ratio(self) -> Array:
        """Every node has its own voltage base, so no voltage is referred."""
        return np.ones(len(self.name))

    @property
    def rating(self) -> Array:
        return np.full(len(self.name), np.inf)


@dataclass(frozen=True)
class AdmittanceEntries:
    """The admittance matrix, element by element."""

    row: Index
    column: Index
    admittance: Complex
    is_lossy: Mask
    home: Index
    """A node of the element's bus that is farthest from the source. The element belongs to that node's area."""
    is_feeding: Mask
    """Whether the element feeds the row's node from the bus above."""


@dataclass(frozen=True)
class Loads:
    name: Names
    power: Complex


@dataclass(frozen=True)
class PhaseArea:
    """All that an agent is given. The elements into its first bus are its own; those out of `outlets` are not."""

    feeder: Nodes
    entries: AdmittanceEntries
    loads: Loads
    load_legs: Legs
    inverters: Inverters
    """Each stands at the first node that it is connected to."""
    inverter_legs: Legs
    inlets: int = 0
    """How many nodes of the parent's area it hangs from. They are numbered after its own."""
    outlets: tuple[Index, ...] = ()
    """The nodes that each child area hangs from."""


def make_phase_area(circuit: Circuit, base_va: float) -> PhaseArea:
    """The whole circuit as one area, with no inverters yet."""
    stamps = take(circuit.stamps, np.flatnonzero(circuit.stamps.admittance))
    row_bus, column_bus = circuit.node_bus[stamps.row], circuit.node_bus[stamps.column]
    joins = row_bus != column_bus
    sources = np.unique(circuit.node_bus[circuit.is_source])
    place, above, top = _bus_tree(len(circuit.buses), row_bus[joins], column_bus[joins], sources)

    order = np.lexsort((circuit.node_phase, place[circuit.node_bus]))
    position, bus, phase = np.argsort(order), circuit.node_bus[order], circuit.node_phase[order]
    first = np.searchsorted(place[bus], place)
    node_at = {key: node for node, key in enumerate(zip(bus.tolist(), phase.tolist(), strict=True))}
    upward = zip(above[bus].tolist(), phase.tolist(), strict=True)
    nodes = Nodes(
        number=order,
        name=np.array(circuit.nodes, dtype=object)[order],
        bus=np.array(circuit.buses, dtype=object)[bus],
        phase=phase,
        parent=np.array([node_at.get((up, p), first[up]) if up >= 0 else -1 for up, p in upward]),
        top=first[top[bus]],
        is_source=circuit.is_source[order],
        source_current=(circuit.source_current * circuit.base_voltage)[order] / base_va,
        v_min=np.full(len(order), circuit.v_min),
        v_max=np.full(len(order), circuit.v_max),
    )

    deepest = np.full(stamps.element.max() + 1, -1)
    np.maximum.at(deepest, stamps.element[joins], first[row_bus[joins]])
    # A shunt, or an open switch, joins nothing: each of its ends stays with its own bus.
    home = np.where(deepest[stamps.element] < 0, first[row_bus], deepest[stamps.element])
    feeds = np.unique((stamps.element * len(order) + first[row_bus])[above[row_bus] == column_bus])
    entries = AdmittanceEntries(
        row=position[stamps.row],
        column=position[stamps.column],
        admittance=stamps.admittance * circuit.base_voltage[stamps.row] * circuit.base_voltage[stamps.column] / base_va,
        is_lossy=stamps.is_lossy,
        home=home,
        is_feeding=np.isin(stamps.element * len(order) + first[row_bus], feeds),
    )
    legs = replace(circuit.legs, rated_voltage=circuit.legs.rated_voltage / circuit.base_voltage[circuit.legs.start])
    loads = Loads(np.array(circuit.loads, dtype=object), circuit.load_power / base_va)
    return PhaseArea(nodes, entries, loads, renumbered(legs, position), NO_INVERTERS, take(legs, slice(0)))


def renumbered(legs: Legs, node: Index, load: Index | None = None) -> Legs:
    """The same legs, under new numbers for their nodes and their loads."""
    end = np.where(legs.end == GROUND, GROUND, node[legs.end])
    return replace(legs, start=node[legs.start], end=end, load=legs.load if load is None else load[legs.load])


def _bus_tree(count: int, start: Index, end: Index, sources: Index) -> tuple[Index, Index, Index]:
    """For each bus: its place in depth-first order, the bus above it on a shortest path, and the top of its loops."""
    import networkx as nx

    graph = nx.Graph(np.unique(np.column_stack([start, end]), axis=0).tolist())
    graph.add_edges_from((GROUND, source) for source in sources.tolist())
    bridges = {frozenset(edge) for edge in nx.bridges(graph)}
    place, above, top = np.full(count, count), np.full(count, -1), np.arange(count)
    for position, (upper, bus) in enumerate(nx.dfs_edges(nx.bfs_tree(graph, GROUND), GROUND)):
        place[bus], above[bus] = position, upper
        if upper != GROUND and frozenset((upper, bus)) not in bridges:
            top[bus] = top[upper]
    return place, above, top
