"""From a circuit to one area in per unit, ordered from its sources down."""

from dataclasses import astuple, replace

import numpy as np
from scipy import sparse

from admm_grid.arrays import Index, placement, take
from admm_grid.network.circuit import GROUND, Circuit, Ratings, Stamps
from admm_grid.network.dead_cores import dead_cores, live_references
from admm_grid.network.inverters import NO_INVERTERS
from admm_grid.network.model import Lines
from admm_grid.network.phases import AdmittanceEntries, Loads, Meters, Nodes, PhaseArea, Switchgear, Ties, renumbered
from admm_grid.network.switches import Switch

NO_RATINGS = Ratings((), np.arange(0), np.arange(0), np.zeros(0))


def make_phase_area(circuit: Circuit, base_va: float) -> PhaseArea:
    """The whole circuit, with no inverters yet."""
    stamps = take(circuit.stamps, np.flatnonzero(circuit.stamps.admittance))
    row_bus, column_bus = circuit.node_bus[stamps.row], circuit.node_bus[stamps.column]
    joins = row_bus != column_bus
    sources = np.unique(circuit.node_bus[circuit.is_source])
    together = [_places_of(switch) for switch in circuit.switches]
    place, above, top = _bus_tree(len(circuit.buses), row_bus[joins], column_bus[joins], sources)
    nodes, first = _nodes(circuit, place, above, base_va)
    position = np.argsort(nodes.number)

    deepest = np.full(stamps.element.max() + 1, -1)
    np.maximum.at(deepest, stamps.element[joins], first[row_bus[joins]])
    # A shunt, or an open switch, joins nothing: each of its ends stays with its own bus.
    home = np.where(deepest[stamps.element] < 0, first[row_bus], deepest[stamps.element])
    feeds = np.unique((stamps.element * len(position) + first[row_bus])[above[row_bus] == column_bus])
    terminals = _Terminals(circuit, position)
    entries = AdmittanceEntries(
        row=terminals.of(stamps.element, stamps.row),
        column=terminals.of(stamps.element, stamps.column),
        admittance=stamps.admittance * circuit.base_voltage[stamps.row] * circuit.base_voltage[stamps.column] / base_va,
        is_lossy=stamps.is_lossy,
        home=home,
        is_feeding=np.isin(stamps.element * len(position) + first[row_bus], feeds),
    )

    def home_of(element: Index, node: Index) -> Index:
        is_series = (element >= 0) & (deepest[element] >= 0)
        return np.where(is_series, deepest[element], first[circuit.node_bus[node]])

    bus_at, homes = circuit.node_bus[nodes.number], [home_of(*places) for places in together]
    for own in homes:
        _join(top, above, place, bus_at[own])
    gear = Switchgear(
        circuit.switches,
        np.arange(len(homes)),
        np.array([own[0] for own in homes], dtype=np.intp),
        terminals.ties,
        terminals.switch_meters(stamps, entries, base_va),
    )
    rated = circuit.ratings or NO_RATINGS
    amperes, count = rated.amperes * circuit.base_voltage[rated.node] / base_va, len(rated.node)
    legs = replace(circuit.legs, rated_voltage=circuit.legs.rated_voltage / circuit.base_voltage[circuit.legs.start])
    return PhaseArea(
        feeder=replace(nodes, top=first[top[bus_at]]),
        entries=entries,
        loads=Loads(np.array(circuit.loads, dtype=object), circuit.load_power / base_va),
        load_legs=renumbered(legs, position),
        inverters=NO_INVERTERS,
        inverter_legs=take(legs, slice(0)),
        gear=gear,
        lines=Lines(np.arange(count), np.array(rated.name, dtype=object), amperes, np.zeros(count, dtype=bool)),
        line_homes=home_of(rated.element, rated.node),
        line_meters=Meters(
            terminals.pick(terminals.of(rated.element, rated.node)),
            terminals.currents(stamps, entries, rated.element, rated.node),
        ),
    )


def _nodes(circuit: Circuit, place: Index, above: Index, base_va: float) -> tuple[Nodes, Index]:
    """The nodes in order, and the first of each bus."""
    order = np.lexsort((circuit.node_phase, place[circuit.node_bus]))
    position, bus, phase = np.argsort(order), circuit.node_bus[order], circuit.node_phase[order]
    first = np.searchsorted(place[bus], place)
    node_at = {key: node for node, key in enumerate(zip(bus.tolist(), phase.tolist(), strict=True))}
    upward = zip(above[bus].tolist(), phase.tolist(), strict=True)
    is_dead = dead_cores(circuit)
    # A stored circuit may still measure against a dead core.
    across, across_base = live_references(circuit, is_dead)
    nodes = Nodes(
        number=order,
        name=np.array(circuit.nodes, dtype=object)[order],
        bus=np.array(circuit.buses, dtype=object)[bus],
        phase=phase,
        parent=np.array([node_at.get((up, p), first[up]) if up >= 0 else -1 for up, p in upward]),
        top=first[bus],
        is_source=circuit.is_source[order],
        is_dead=is_dead[order],
        source_current=(circuit.source_current * circuit.base_voltage)[order] / base_va,
        v_min=np.full(len(order), circuit.v_min),
        v_max=np.full(len(order), circuit.v_max),
        across=np.where(across == GROUND, 0, position[across] - position)[order],
        across_base=across_base[order],
    )
    return nodes, first


class _Terminals:
    """Numbers the places at which elements have their voltages: the nodes in their new order, and then the ties."""

    def __init__(self, circuit: Circuit, position: Index) -> None:
        self._circuit, self._position = circuit, position
        tied = [
            (switch.element, node, number) for number, switch in enumerate(circuit.switches) for node in switch.nodes
        ]
        self._element, self._node, switch = np.array(tied, dtype=np.intp).reshape(-1, 3).T
        self.ties, self.size = Ties(position[self._node], switch), len(position) + len(tied)

    def of(self, element: Index, node: Index) -> Index:
        found = self._position[node]
        for tie, (own_element, own_node) in enumerate(zip(self._element, self._node, strict=True), len(self._position)):
            found[(element == own_element) & (node == own_node)] = tie
        return found

    def pick(self, terminals: Index) -> sparse.csr_array:
        return placement(terminals, self.size).T.tocsr()

    def currents(self, stamps: Stamps, entries: AdmittanceEntries, element: Index, node: Index) -> sparse.csr_array:
        """Per unit, into these elements at these nodes."""
        keys = np.r_[stamps.element, element] * self.size + np.r_[stamps.row, node]
        distinct, row = np.unique(keys, return_inverse=True)
        every = sparse.csr_array(
            (entries.admittance, (row[: len(stamps.row)], entries.column)), (len(distinct), self.size)
        )
        return every[row[len(stamps.row) :]]

    def switch_meters(self, stamps: Stamps, entries: AdmittanceEntries, base_va: float) -> Meters:
        meters = [astuple(m) for switch in self._circuit.switches for r in switch.readings for m in r.meters]
        node, against, element = np.array(meters, dtype=np.intp).reshape(-1, 3).T
        volts, scaled = self._circuit.base_voltage[node], sparse.diags_array
        voltage = self.pick(self._position[node]) - scaled(1.0 * (against != GROUND)) @ self.pick(
            self._position[against]
        )
        return Meters(scaled(volts) @ voltage, scaled(base_va / volts) @ self.currents(stamps, entries, element, node))


def _places_of(switch: Switch) -> tuple[Index, Index]:
    """The elements and the nodes that a switch moves or measures."""
    meters = [meter for reading in switch.readings for meter in reading.meters]
    places = [(switch.element, node) for node in switch.nodes[:1]] + [(meter.element, meter.node) for meter in meters]
    elements, nodes = np.transpose(places)
    return elements, nodes


def _bus_tree(count: int, start: Index, end: Index, sources: Index) -> tuple[Index, Index, Index]:
    """For each bus: its place in depth-first order, the bus above it on a shortest path, and the top of its loops."""
    import networkx as nx

    graph = nx.Graph(np.unique(np.column_stack([start, end]), axis=0).tolist())
    graph.add_edges_from((GROUND, source) for source in sources.tolist())
    tree = nx.bfs_tree(graph, GROUND)
    place, above, top = np.full(count, count), np.full(count, -1), np.arange(count)
    for position, (upper, bus) in enumerate(nx.dfs_edges(tree, GROUND)):
        place[bus], above[bus] = position, upper
    for one, other in graph.edges:
        if not (tree.has_edge(one, other) or tree.has_edge(other, one)):
            _join(top, above, place, np.array([one, other]))
    return place, above, top


def _join(top: Index, above: Index, place: Index, buses: Index) -> None:
    """Keep these buses in one area: give them, and the paths between them, the same top."""
    ends, joined = set(top[buses].tolist()), set()
    while len(ends) > 1 and (lower := [bus for bus in ends if above[bus] >= 0]):
        deepest = max(lower, key=place.__getitem__)
        ends = ends - {deepest} | {int(top[above[deepest]])}
        joined.add(deepest)
    for bus in sorted(joined, key=place.__getitem__):
        top[top == bus] = top[above[bus]]
