"""An unbalanced network is linear in its *sources*: the legs' currents, and each tie's rise and the current beside it.

An iteration needs only a few voltages and currents, the `Probes`. Where one agent holds a whole feeder that has few
sources, it finds those by one dense product, and all the voltages only when they are asked for.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from admm_grid.arrays import Complex
from admm_grid.powerflow.factor import FEW_COLUMNS
from admm_grid.powerflow.matrices import Matrix

# The dense product is the faster while the sources squared are fewer than this many times the nodes.
DENSE_SOURCES = 100


class Probes(NamedTuple):
    """Each is a matrix on the voltages of all nodes and ties."""

    across_legs: Matrix
    at_ties: Matrix
    through_ties: Matrix
    at_terminals: Matrix
    """The inverters' nodes; and below, the currents from them and from the ties into what feeds them."""
    from_terminals: Matrix
    from_feeding_ties: Matrix
    control_voltages: Matrix
    control_currents: Matrix


class ByVoltages:
    """A solution is held as all its voltages."""

    def __init__(self, voltages: Callable[[Complex], Complex], probes: Probes) -> None:
        """`voltages` gives those of all nodes and ties from the sources, whose last row multiplies the feeder's own."""
        self.solution, self.probes = voltages, probes

    def voltages(self, solution: Complex) -> Complex:
        return solution


class BySources:
    """A solution is held as its sources."""

    def __init__(
        self, voltages: Callable[[Complex], Complex], probes: Probes, sources: int, end_pass: Callable[[], None]
    ) -> None:
        # For one use, a factorization's own solve is quicker than its schedule for wide batches.
        units = np.array_split(np.eye(sources, dtype=complex), 1 + sources // (FEW_COLUMNS - 1), axis=1)
        self._responses, self._end_pass = np.hstack(list(map(voltages, units))), end_pass
        self.probes = Probes(*(probe @ self._responses for probe in probes))

    def solution(self, sources: Complex) -> Complex:
        self._end_pass()
        return sources

    def voltages(self, solution: Complex) -> Complex:
        return self._responses @ solution
