"""Dead cores: phase conductors that nothing feeds and that feed nothing, such as the spare cores of a cable.

They float at whatever voltage their neighbours induce, which no customer sees and no control can hold.
"""

import numpy as np

from admm_grid.arrays import Array, Index, Mask
from admm_grid.network.circuit import GROUND, PHASES, Circuit, components

# Beyond an open conductor only capacitance leads across a line, and that is orders of magnitude below this share of the
# series admittance. A transformer's windings differ by far less.
LEAST_CONTACT = 0.01


def dead_cores(circuit: Circuit) -> Mask:
    """The nodes from which no conductor or winding leads to a source, a load or a generator."""
    wire = components(len(circuit.node_bus), _contacts(circuit))
    used = np.r_[np.flatnonzero(circuit.source_current), circuit.legs.start, circuit.legs.end]
    return ~np.isin(wire[:GROUND], wire[used]) & (circuit.node_phase <= PHASES)


def live_references(circuit: Circuit, is_dead: Mask) -> tuple[Index, Array]:
    """The circuit's `across` and `across_base`, with the bus's next live phase, or else ground, for a dead core."""
    if circuit.across is None or circuit.across_base is None:
        return np.full(len(is_dead), GROUND), np.ones(len(is_dead))
    across, base = np.where(is_dead, GROUND, circuit.across), np.where(is_dead, 1.0, circuit.across_base)
    for node in np.flatnonzero((across != GROUND) & is_dead[across]).tolist():
        is_live = (circuit.node_bus == circuit.node_bus[node]) & (circuit.node_phase <= PHASES) & ~is_dead
        others = [other for other in np.flatnonzero(is_live).tolist() if other != node]
        across[node], base[node] = (others[0], base[node]) if others else (GROUND, 1.0)
    return across, base


def _contacts(circuit: Circuit) -> Index:
    """Pairs of phase nodes. Of an element's nodes at another bus, a conductor's own has the largest admittance."""
    stamps, bus, is_phase = circuit.stamps, circuit.node_bus, circuit.node_phase <= PHASES
    joins = (bus[stamps.row] != bus[stamps.column]) & (stamps.admittance != 0)
    element, row, column = stamps.element[joins], stamps.row[joins], stamps.column[joins]
    size = np.abs(stamps.admittance[joins])

    def largest(node: Index, other: Index) -> Array:
        _, group = np.unique((element * len(bus) + node) * len(circuit.buses) + bus[other], return_inverse=True)
        most = np.zeros(len(size))
        np.maximum.at(most, group, size)
        return most[group]

    is_contact = np.isclose(size / largest(row, column), 1.0) & (size >= LEAST_CONTACT * largest(column, row))
    return np.column_stack([row, column])[is_contact & is_phase[row] & is_phase[column]]
