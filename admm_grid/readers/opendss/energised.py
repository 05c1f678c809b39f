"""Leaves out the parts of a circuit that no source reaches."""

from dataclasses import replace

import numpy as np

from admm_grid.arrays import Index, Mask, take
from admm_grid.network.circuit import GROUND, Circuit, Ratings, components
from admm_grid.readers.opendss.switches import energised_switches
from admm_grid.wording import listed


def reaches_source(circuit: Circuit) -> Mask:
    legs = take(circuit.legs, np.flatnonzero(circuit.legs.end != GROUND))
    start, end = np.append(circuit.stamps.row, legs.start), np.append(circuit.stamps.column, legs.end)
    part = components(len(circuit.node_bus), np.column_stack([start, end]))[:GROUND]
    return np.isin(part, part[circuit.source_current != 0])


def energised(circuit: Circuit, live: Mask) -> Circuit:
    """Without the nodes that are not `live`, and the loads that draw from none of the others."""
    legs = take(circuit.legs, np.flatnonzero(live[circuit.legs.start]))
    stamps = take(circuit.stamps, np.flatnonzero(live[circuit.stamps.row]))
    buses, node_bus = np.unique(circuit.node_bus[live], return_inverse=True)
    loads, leg_load = np.unique(legs.load, return_inverse=True)
    # The last place is the one that GROUND indexes.
    renumbered = np.append(np.cumsum(live) - 1, GROUND)
    notes, rated = list(circuit.notes), circuit.ratings
    if not live.all():
        notes.append(f"Left out, as no source reaches them: {listed(np.array(circuit.nodes)[~live], 'node', 'nodes')}.")
    if len(loads) < len(circuit.loads):
        notes.append(
            f"Left out, as they have no voltage: {listed(np.delete(circuit.loads, loads), 'element', 'elements')}."
        )
    return replace(
        circuit,
        buses=tuple(circuit.buses[bus] for bus in buses),
        node_bus=node_bus,
        node_phase=circuit.node_phase[live],
        base_voltage=circuit.base_voltage[live],
        is_source=circuit.is_source[live],
        source_current=circuit.source_current[live],
        stamps=replace(stamps, row=renumbered[stamps.row], column=renumbered[stamps.column]),
        loads=tuple(circuit.loads[load] for load in loads),
        load_power=circuit.load_power[loads],
        pv_rating=circuit.pv_rating[loads],
        legs=replace(legs, load=leg_load, start=renumbered[legs.start], end=renumbered[legs.end]),
        notes=tuple(notes),
        across=None if circuit.across is None else renumbered[circuit.across[live]],
        across_base=None if circuit.across_base is None else circuit.across_base[live],
        switches=energised_switches(circuit.switches, renumbered, live),
        ratings=rated and _rated(rated, np.flatnonzero(live[rated.node]), renumbered),
    )


def _rated(ratings: Ratings, rows: Index, renumbered: Index) -> Ratings:
    names = tuple(ratings.name[row] for row in rows)
    return Ratings(names, ratings.element[rows], renumbered[ratings.node[rows]], ratings.amperes[rows])
