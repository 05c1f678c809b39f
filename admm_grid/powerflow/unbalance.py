"""Symmetrical components, for the voltage unbalance factor VUF = |V⁻|/|V⁺| (Girigoudar et al., eq. 12, 13)."""

import numpy as np
from scipy import sparse

from admm_grid.arrays import Array, Complex, Index
from admm_grid.network.circuit import PHASES
from admm_grid.network.phases import Nodes

TURN = np.exp(2j * np.pi * np.arange(PHASES) / PHASES)


def three_phase_buses(nodes: Nodes) -> Index:
    """The first node of each bus that has three live phases, apart from the sources."""
    first = np.flatnonzero((nodes.phase[:-2] == 1) & (nodes.phase[2:] == PHASES) & (nodes.bus[:-2] == nodes.bus[2:]))
    return first[~nodes.is_source[first] & ~nodes.is_dead[first[:, None] + np.arange(PHASES)].any(axis=1)]


def by_node(nodes: Nodes, values: Array) -> Array:
    """Each three-phase bus's value at its three nodes, and NaN at the others."""
    spread = np.full(len(nodes.name), np.nan)
    spread[three_phase_buses(nodes)[:, None] + np.arange(PHASES)] = values[:, None]
    return spread


def sequence_matrices(nodes: Nodes, voltage: Complex) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The matrices that give V⁺ and V⁻ of each three-phase bus. The positive sequence is the one that `voltage` has."""
    trios = three_phase_buses(nodes)[:, None] + np.arange(PHASES)
    is_reversed = np.abs(voltage[trios] @ TURN.conj()) > np.abs(voltage[trios] @ TURN)
    turns = np.where(is_reversed[:, None], TURN.conj(), TURN).ravel() / PHASES
    positive = sparse.csr_array((turns, trios.ravel(), PHASES * np.arange(len(trios) + 1)), (len(trios), len(voltage)))
    return positive, positive.conj()
