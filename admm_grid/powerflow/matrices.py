"""The matrices of an unbalanced network: sparse, or dense for an area so small that sparse ones only cost time."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from admm_grid.arrays import Array, Complex, Index, Mask
from admm_grid.network.circuit import GROUND, Legs
from admm_grid.network.phases import AdmittanceEntries, PhaseArea, Ties

Matrix: TypeAlias = Any
"""A sparse array or a NumPy one. They share the operators."""

# Up to this many nodes, an area's dense matrices are the faster. On ieee8500-rooftops, 50 and 200 are about as quick.
DENSE_SIZE = 100


def assembled(values: NDArray[Any], rows: Index, columns: Index, shape: tuple[int, int], is_dense: bool) -> Matrix:
    """Values in the same place add up."""
    if not is_dense:
        return sparse.csr_array((values, (rows, columns)), shape=shape)
    matrix = np.zeros(shape, values.dtype)
    np.add.at(matrix, (rows, columns), values)
    return matrix


def dense(matrix: Matrix) -> NDArray[Any]:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def incidence(legs: Legs, nodes: int, is_dense: bool = False) -> Matrix:
    """It turns node voltages into the voltage across each leg."""
    rows, ended = np.arange(len(legs.start)), legs.end != GROUND
    signs = np.concatenate([np.ones(len(rows)), -np.ones(ended.sum())])
    places = np.concatenate([rows, rows[ended]]), np.concatenate([legs.start, legs.end[ended]])
    return assembled(signs, *places, (len(rows), nodes), is_dense)


def admittance(
    entries: AdmittanceEntries, nodes: int, among: Mask | slice = slice(None), is_dense: bool = False
) -> Matrix:
    return assembled(entries.admittance[among], entries.row[among], entries.column[among], (nodes, nodes), is_dense)


def tying(ties: Ties, factor: Array, nodes: int, is_dense: bool = False) -> Matrix:
    """It gives the voltages of all nodes and ties from those of the nodes."""
    rows, columns = np.arange(nodes + len(factor)), np.concatenate([np.arange(nodes), ties.node])
    return assembled(np.concatenate([np.ones(nodes), factor]), rows, columns, (len(rows), nodes), is_dense)


class AreaMatrices:
    """Of one area. Its columns are its own nodes, its inlets and then its ties."""

    def __init__(self, area: PhaseArea) -> None:
        self._ties, entries = area.gear.ties, area.entries
        self.size = size = len(area.feeder.name) + area.inlets
        self.is_dense = is_dense = size <= DENSE_SIZE
        terminals = size + len(self._ties.node)
        self.admittance = admittance(entries, terminals, is_dense=is_dense)
        self.lossy = admittance(entries, terminals, entries.is_lossy, is_dense)
        self.at_loads = incidence(area.load_legs, size, is_dense)
        self.at_inverters = incidence(area.inverter_legs, size, is_dense)
        self.at_legs = (np.vstack if is_dense else sparse.vstack)([self.at_loads, self.at_inverters])
        self.line_meters = [dense(meter) if is_dense else meter for meter in area.line_meters]

    def tied(self, factor: Array, voltage: Complex) -> Complex:
        """From rows for the nodes, rows for the nodes and the ties."""
        return np.concatenate([voltage, (factor * voltage[self._ties.node].T).T])

    def folded(self, factor: Array) -> Matrix:
        """The rows of the admittance matrix, with each tie's current passed on to its node."""
        if not len(factor):
            return self.admittance
        return tying(self._ties, factor, self.size, self.is_dense).T @ self.admittance

    def between_nodes(self, factor: Array) -> Matrix:
        """The admittance matrix with no ties."""
        if not len(factor):
            return self.admittance
        return self.folded(factor) @ tying(self._ties, factor, self.size, self.is_dense)

    def of_legs(self, admittances: Complex) -> Matrix:
        """The admittance matrix of one admittance in each leg, of the loads and then of the inverters."""
        return self.at_legs.T @ (admittances[:, None] * self.at_legs)
