"""Finds, from a circuit's wiring, the voltage that the customers at each node see.

A phase is *tied* to ground if conductors lead from it to a source, or to a winding with an earthed end. Any other
phase floats, or is shifted as behind an open delta, so that only its line-to-line voltage means something.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from math import sqrt
from statistics import median

import numpy as np

from admm_grid.arrays import Index, Mask
from admm_grid.network.circuit import GROUND, PHASES, Circuit, components
from admm_grid.network.dead_cores import dead_cores, live_references
from admm_grid.readers.opendss.branches import Branch, Winding
from admm_grid.wording import listed

# A winding's rating stands for √3 times the base if it is this close, as 13.8 kV is on a 12.47 kV feeder; but for twice
# the base, as on a 120/240 V service, only if it is very close.
NEAR_THREE_PHASE, NEAR_CENTRE_TAP = 0.15, 0.03


def with_customer_voltages(circuit: Circuit, branches: list[Branch], live: Mask) -> Circuit:
    size, legs, is_phase = len(live), circuit.legs, circuit.node_phase <= PHASES
    conductor = components(size, list(_conductors(circuit, branches)))
    is_tied = _tied(circuit, branches, conductor)
    ratings = _line_ratings(circuit, branches, conductor)
    neutrals = {circuit.node_bus[end]: end for end in legs.end.tolist() if end != GROUND and not is_phase[end]}
    is_single = np.bincount(legs.load)[legs.load] < PHASES
    serves_ground = set(legs.start[is_single & (legs.end == GROUND)].tolist())
    serves_neutral = set(legs.start[is_single & (legs.end != GROUND) & ~is_phase[legs.end]].tolist())

    phases = defaultdict(list)
    for node in np.lexsort((circuit.node_phase, circuit.node_bus)).tolist():
        if is_phase[node] and live[node]:
            phases[circuit.node_bus[node]].append(node)
    across, base = np.full(size, GROUND), np.ones(size)
    for bus, nodes in phases.items():
        loose = [node for node in nodes if not is_tied[node]] if len(nodes) > 1 else []
        # Two tied phases are the legs of a centre tap. A single one is the common phase of an open delta.
        line_to_line = nodes if loose and len(nodes) - len(loose) < 2 else loose
        for node, following in zip(nodes, [*nodes[1:], nodes[0]], strict=True):
            if node in serves_neutral:
                across[node] = neutrals[bus]
            elif node in serves_ground:
                continue
            elif node in line_to_line:
                across[node] = following
                base[node] = _nominal(ratings.get(conductor[loose[0]]), circuit.base_voltage[node])
            elif bus in neutrals:
                across[node] = neutrals[bus]
    return circuit if (across == GROUND).all() else replace(circuit, across=across, across_base=base)


def with_live_references(circuit: Circuit) -> Circuit:
    """No voltage is measured against a dead core. Notes say where one is not measured to ground."""
    if circuit.across is None:
        return circuit
    across, base = live_references(circuit, dead_cores(circuit))
    if (across == GROUND).all():
        return replace(circuit, across=None, across_base=None)
    return replace(circuit, across=across, across_base=base, notes=(*circuit.notes, *_notes(circuit, across)))


def _conductors(circuit: Circuit, branches: list[Branch]) -> Iterator[tuple[int, int]]:
    """The pairs of nodes that are one wire: from bus to bus, or from a neutral to ground."""
    bus, is_neutral = [*circuit.node_bus.tolist(), None], [*(circuit.node_phase > PHASES).tolist(), True]
    for branch in branches:
        count = branch.nodes.shape[1]
        if branch.windings or branch.name.startswith("vsource.") or not branch.admittance[:count, count:].any():
            continue
        for start, end in branch.nodes.T.tolist():
            if (is_neutral[start] and is_neutral[end]) or (GROUND not in (start, end) and bus[start] != bus[end]):
                yield start, end


def _tied(circuit: Circuit, branches: list[Branch], conductor: Index) -> Mask:
    earths = [winding.nodes[-1] for branch in branches for winding in branch.windings if winding.has_earthing]
    is_earthed = np.isin(conductor, conductor[[GROUND, *earths]])

    def earthed_phases(winding: Winding) -> list[int]:
        if winding.is_delta or not is_earthed[winding.nodes].any():
            return []
        return [node for node in winding.nodes if not is_earthed[node]]

    joined: list[tuple[int, int]] = []
    for branch in branches:
        if branch.name.startswith("vsource.") and is_earthed[branch.nodes[1]].all():
            joined += [(node, GROUND) for node in branch.nodes[0].tolist()]
        windings = list(map(earthed_phases, branch.windings))
        if all(windings):
            # Earthed on every side, a transformer only passes on what it is given.
            joined += [pair for winding in windings[1:] for pair in zip(windings[0], winding, strict=False)]
        else:
            joined += [(node, GROUND) for winding in windings for node in winding]
    ends = conductor[np.array(joined, dtype=np.intp).reshape(-1, 2)]
    part = components(len(conductor), ends)[conductor]
    return np.asarray(part == part[GROUND])


def _line_ratings(circuit: Circuit, branches: list[Branch], conductor: Index) -> dict[int, float]:
    """For each conductor that has windings from phase to phase, their usual rating."""
    ratings = defaultdict(list)
    for branch in branches:
        for winding in branch.windings:
            phases = [node for node in winding.nodes if node != GROUND and circuit.node_phase[node] <= PHASES]
            for node in phases if len(phases) > 1 else []:
                ratings[conductor[node]].append(winding.volts)
    return {wire: median(volts) for wire, volts in ratings.items()}


def _nominal(rating: float | None, base: float) -> float:
    """A line-to-line voltage, over the line-to-neutral base."""
    if rating is None:
        return sqrt(3)
    for nominal, nearness in ((2.0, NEAR_CENTRE_TAP), (sqrt(3), NEAR_THREE_PHASE)):
        if abs(rating / base / nominal - 1) < nearness:
            return nominal
    return rating / base


def _notes(circuit: Circuit, across: Index) -> Iterator[str]:
    is_neutral = circuit.node_phase[across] > PHASES
    for words, nodes in (("line to line", ~is_neutral), ("from phase to neutral", is_neutral)):
        if len(buses := np.unique(circuit.node_bus[nodes & (across != GROUND)])):
            names = listed(circuit.buses[bus] for bus in buses)
            yield f"A study limits voltages {words}, as customers see them, at {names}."
