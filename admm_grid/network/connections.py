"""Where an inverter is connected on an unbalanced feeder: a bus and its nodes, written as in OpenDSS."""

import re
from collections.abc import Sequence

import numpy as np

from admm_grid.arrays import Index
from admm_grid.network.circuit import GROUND, Circuit
from admm_grid.network.model import BusName, first_node
from admm_grid.network.phases import PHASES
from admm_grid.wording import listed


class Connections:
    """`611.3` is from node 3 to ground, `684.1.3` between two nodes, and `671.1.2.3` three-phase."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._nodes: dict[str, list[int]] = {}
        for bus, phase in zip(circuit.node_bus.tolist(), circuit.node_phase.tolist(), strict=True):
            self._nodes.setdefault(circuit.buses[bus], []).append(phase)

    def spell(self, bus: BusName, phase: int | str | None) -> str:
        """The connection in full; a bare bus means all its phases. Raises `LookupError` if there is no such place."""
        name, *written = str(bus).lower().split(".")
        if name not in self._nodes:
            raise LookupError(f"there is no bus {name} in {self._circuit.name}.")
        there = sorted(self._nodes[name])
        nodes, given = _numbers(written), _numbers(re.findall(r"[^\s.,+&-]", "" if phase is None else str(phase)))
        if nodes and given and nodes != given:
            raise LookupError(f"bus {bus} and phase {phase} disagree; give one of them.")
        nodes = nodes or given or [node for node in there if node <= PHASES]
        if missing := [node for node in nodes if node not in there]:
            raise LookupError(f"bus {name} has no phase {missing[0]}; it has {listed(there, 'phase', 'phases')}.")
        phases = nodes[:PHASES] if len(nodes) >= PHASES else nodes[:1]
        if not nodes or len(set(nodes)) < len(nodes) or len(nodes) > PHASES + 1 or max(phases) > PHASES:
            raise LookupError(f"connect the inverter at bus {name} to one phase, between two nodes, or to all three.")
        return ".".join([name, *map(str, nodes)])

    def pv_systems(self) -> dict[int, tuple[str, str]]:
        return self.of(np.flatnonzero(self._circuit.pv_rating))

    def loads_kw(self) -> dict[tuple[BusName, str], float]:
        """By the place and the connection of an inverter that would stand beside them."""
        circuit, places, loads = self._circuit, dict[BusName, tuple[BusName, str]](), dict[tuple[BusName, str], float]()
        sources = {circuit.nodes[node] for node in np.flatnonzero(circuit.is_source)}
        for load, (place, connection) in self.of(np.flatnonzero(circuit.load_power.real > 0)).items():
            if first_node(place) not in sources:
                site = places.setdefault(first_node(place), (place, connection))
                loads[site] = loads.get(site, 0.0) + circuit.load_power[load].real / 1000
        return loads

    def of(self, loads: Index) -> dict[int, tuple[str, str]]:
        """The connection of each of these that an inverter could have too, and its `connection`."""
        circuit, found = self._circuit, {}
        for load in loads.tolist():
            start, end = (ends[circuit.legs.load == load].tolist() for ends in (circuit.legs.start, circuit.legs.end))
            nodes = [node for node in dict.fromkeys(start + end) if node != GROUND]
            if len(start) in (1, PHASES) and circuit.node_phase[start].max() <= PHASES:
                place = [circuit.buses[circuit.node_bus[start[0]]], *map(str, circuit.node_phase[nodes])]
                found[load] = ".".join(place), "delta" if len(set(end)) > 1 else "wye"
        return found


def leg_ends(place: str, connection: str, index: dict[str, int]) -> list[tuple[int, int]]:
    bus, *phases = place.split(".")
    nodes = [index[f"{bus}.{phase}"] for phase in phases]
    if len(nodes) < PHASES:
        return [(nodes[0], [*nodes, GROUND][1])]
    ends = np.roll(nodes[:PHASES], -1).tolist() if connection == "delta" else [[*nodes, GROUND][PHASES]] * PHASES
    return list(zip(nodes, ends, strict=False))


def _numbers(words: Sequence[str]) -> list[int]:
    """Node numbers from digits or from a, b, c and n. Ground, 0, is left out."""
    numbers = []
    for word in map(str.lower, words):
        if not re.fullmatch(r"[0-9]{1,6}|[abcn]", word):
            raise LookupError(f"'{word}' is not a phase; use 1, 2 and 3, or a, b and c.")
        numbers.append(int(word) if word.isdigit() else "abcn".index(word) + 1)
    return [number for number in numbers if number]
