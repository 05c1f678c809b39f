"""Where an inverter is connected on an unbalanced feeder: a bus and its nodes, written as in OpenDSS."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from admm_grid.arrays import Index
from admm_grid.network.circuit import GROUND, PHASES, Circuit
from admm_grid.network.model import BusName, first_node
from admm_grid.network.settings import InverterSettings
from admm_grid.wording import listed


class Connections:
    """`611.3` is from node 3 to ground, `684.1.3` between two nodes, and `671.1.2.3` three-phase.

    A `split` connection has two legs: `house.1.2` from each node to ground, and `house.1.2.4` from each to node 4.
    """

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._nodes: dict[str, list[int]] = {}
        for bus, phase in zip(circuit.node_bus.tolist(), circuit.node_phase.tolist(), strict=True):
            self._nodes.setdefault(circuit.buses[bus], []).append(phase)

    def spell(self, bus: BusName, phase: int | str | None, connection: str = "wye") -> str:
        """The connection in full; a bare bus means all its phases. Raises `LookupError` if there is no such place."""
        name, *written = str(bus).lower().split(".")
        if name not in self._nodes:
            raise LookupError(f"there is no bus {name} in {self._circuit.name}.")
        there = sorted(self._nodes[name])
        nodes, given = _numbers(written), _numbers(re.findall(r"[^\s.,+&-]", "" if phase is None else str(phase)))
        if nodes and given and nodes != given:
            raise LookupError(f"bus {bus} and phase {phase} disagree; give one of them.")
        is_bare = not (nodes or given)
        nodes = nodes or given or [node for node in there if node <= PHASES]
        if missing := [node for node in nodes if node not in there]:
            raise LookupError(f"bus {name} has no phase {missing[0]}; it has {listed(there, 'phase', 'phases')}.")
        if connection == "split" and len(nodes) not in ((2,) if is_bare else (2, 3)):
            raise LookupError(f"a split connection at bus {name} needs two phases, such as 1.2, and perhaps a neutral.")
        # The last of two or more nodes may be a neutral.
        phases = nodes[:-1] or nodes
        if not nodes or len(set(nodes)) < len(nodes) or len(nodes) > PHASES + 1 or max(phases) > PHASES:
            raise LookupError(f"connect the inverter at bus {name} to one phase, between two nodes, or to all three.")
        return ".".join([name, *map(str, nodes)])

    def modelled(self, unit: InverterSettings) -> str:
        """An inverter's connection. Behind a delta winding, three legs to ground would have no solution."""
        place, across = str(unit.bus), self._circuit.across
        if unit.connection != "wye" or place.count(".") != PHASES or across is None:
            return unit.connection
        legs = leg_ends(place, "wye", self._index)
        return "delta" if {across[start] for start, _ in legs} == {start for start, _ in legs} else "wye"

    def pv_systems(self) -> dict[int, tuple[str, str]]:
        return self.of(np.flatnonzero(self._circuit.pv_rating))

    def loads_kw(self) -> dict[tuple[BusName, str], float]:
        """By the place and the connection of an inverter that would stand beside them: that of the largest."""
        circuit, kw = self._circuit, self._circuit.load_power.real / 1000
        loads = [load for load in np.argsort(-kw, kind="stable") if kw[load] > 0]
        sites: dict[BusName, tuple[BusName, str]] = {}
        total: dict[tuple[BusName, str], float] = defaultdict(float)
        for load, (place, connection) in self.of(np.array(loads, dtype=np.intp)).items():
            node = self._index[str(first_node(place))]
            if circuit.loads[load].startswith("load.") and not circuit.is_source[node]:
                if connection == "wye" and place.count(".") >= PHASES and self._is_three_wire(place):
                    place, connection = ".".join(place.split(".")[: PHASES + 1]), "delta"
                total[sites.setdefault(first_node(place), (place, connection))] += float(kw[load])
        return dict(total)

    def of(self, loads: Index) -> dict[int, tuple[str, str]]:
        """The place and the `connection` of each of these that an inverter could have too."""
        legs = self._circuit.legs
        ends = defaultdict(list)
        for load, start, end in zip(legs.load.tolist(), legs.start.tolist(), legs.end.tolist(), strict=True):
            ends[load].append((start, end))
        # A load may have lost a leg to a dead or a shorted node.
        is_whole = np.isclose(np.bincount(legs.load, legs.share, len(self._circuit.loads)), 1)
        found = {load: self._connection(ends[load]) for load in loads.tolist() if is_whole[load]}
        return {load: connection for load, connection in found.items() if connection}

    @cached_property
    def _index(self) -> dict[str, int]:
        return {name: node for node, name in enumerate(self._circuit.nodes)}

    def _connection(self, legs: list[tuple[int, int]]) -> tuple[str, str] | None:
        circuit = self._circuit
        nodes = list(dict.fromkeys([start for start, _ in legs] + [end for _, end in legs]))
        shared = [node for node in nodes if all(node in leg for leg in legs)]
        if len(legs) == 1:
            nodes.sort(key=lambda node: bool(circuit.node_phase[node] > PHASES))
        else:
            nodes.sort(key=lambda node: node in shared)
        connection = "split" if len(legs) == 2 else "wye" if shared else "delta"
        bus = circuit.buses[circuit.node_bus[legs[0][0]]]
        place = ".".join([bus, *(str(circuit.node_phase[node]) for node in nodes if node != GROUND)])
        try:
            self.spell(place, None, connection)
        except LookupError:
            return None
        is_same = sorted(map(sorted, leg_ends(place, connection, self._index))) == sorted(map(sorted, legs))
        return (place, connection) if is_same else None

    def _is_three_wire(self, place: str) -> bool:
        """Whether any of its phases has no meaningful voltage to ground or to a neutral."""
        if (across := self._circuit.across) is None:
            return False
        others = across[[start for start, _ in leg_ends(place, "wye", self._index)]]
        return bool(((others != GROUND) & (self._circuit.node_phase[others] <= PHASES)).any())


def leg_ends(place: str, connection: str, index: dict[str, int]) -> list[tuple[int, int]]:
    """The two nodes of each leg, from a place as `Connections.spell` gives it."""
    bus, *phases = place.split(".")
    nodes = [index[f"{bus}.{phase}"] for phase in phases]
    if len(nodes) in (2, 3) and (connection == "split" or (len(nodes) == 3 and int(phases[2]) > PHASES)):
        count = 2
    elif len(nodes) < PHASES:
        count = 1
    elif connection == "delta":
        return list(zip(nodes[:PHASES], [*nodes[1:PHASES], nodes[0]], strict=True))
    else:
        count = PHASES
    return [(node, [*nodes, GROUND][count]) for node in nodes[:count]]


def _numbers(words: Sequence[str]) -> list[int]:
    """Node numbers from digits or from a, b, c and n. Ground, 0, is left out."""
    numbers = []
    for word in map(str.lower, words):
        if not re.fullmatch(r"[0-9]{1,6}|[abcn]", word):
            raise LookupError(f"'{word}' is not a phase; use 1, 2 and 3, or a, b and c.")
        numbers.append(int(word) if word.isdigit() else "abcn".index(word) + 1)
    return [number for number in numbers if number]
