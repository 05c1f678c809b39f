"""A feeder conductor by conductor, in per unit and ordered from its sources down, and the areas that it is cut into."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from admm_grid.arrays import Array, Complex, Index, Mask, Names, concatenate, take
from admm_grid.network.circuit import GROUND, PHASES, Legs
from admm_grid.network.inverters import Inverters
from admm_grid.network.model import Lines
from admm_grid.network.switches import Switch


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
    is_dead: Mask
    """Whether it is on a dead core, which nothing feeds and which feeds nothing."""
    source_current: Complex
    v_min: Array
    v_max: Array
    across: Index
    """How many rows on is the node against which its voltage is limited; 0 for ground."""
    across_base: Array

    @property
    def is_live(self) -> Mask:
        """Neither a neutral nor on a dead core."""
        return ~self.is_dead & (self.phase <= PHASES)

    @property
    def is_limited(self) -> Mask:
        return ~self.is_source & self.is_live & np.isfinite(self.v_max)

    @property
    def ratio(self) -> Array:
        """Every node has its own voltage base, so no voltage is referred."""
        return np.ones(len(self.name))

    @property
    def rating(self) -> Array:
        """Ratings belong to conductors, and not to the nodes that they feed."""
        return np.full(len(self.name), np.inf)


@dataclass(frozen=True)
class AdmittanceEntries:
    """The admittance matrix, element by element."""

    row: Index
    column: Index
    """Like `row`, a node or a tie."""
    admittance: Complex
    is_lossy: Mask
    home: Index
    """A node of the element's bus that is farthest from the source. The element belongs to that node's area."""
    is_feeding: Mask
    """Whether the element feeds the row's node from the bus above."""

    def is_shunt(self, nodes: Nodes) -> Mask:
        """Those whose power is neither a loss nor a source's own."""
        return ~self.is_lossy & ~nodes.is_source[self.home]


@dataclass(frozen=True)
class Ties:
    """The terminals behind a tap or a switch. Each has its node's voltage times its switch's factor."""

    node: Index
    switch: Index


class Meters(NamedTuple):
    """What gives each meter's voltage and current from the voltages of all nodes and ties."""

    voltage: sparse.csr_array
    current: sparse.csr_array

    def part(self, rows: Index, columns: Index) -> "Meters":
        if not len(rows):
            return Meters(*[sparse.csr_array((0, len(columns)))] * 2)
        return Meters(self.voltage[rows][:, columns], self.current[rows][:, columns])


@dataclass(frozen=True)
class Switchgear:
    """The regulators and switched capacitors of an area."""

    switches: tuple[Switch, ...]
    number: Index
    home: Index
    """A node of the area that owns each."""
    ties: Ties
    meters: Meters
    """In volts and amperes, switch by switch and reading by reading."""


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
    gear: Switchgear
    lines: Lines
    line_homes: Index
    line_meters: Meters
    inlets: int = 0
    """How many nodes of the parent's area it hangs from. They are numbered after its own, and its ties after them."""
    outlets: tuple[Index, ...] = ()
    """The nodes that each child area hangs from."""

    @property
    def demand(self) -> Complex:
        return self.loads.power

    def with_inverter_legs(self, more: Legs) -> "PhaseArea":
        return replace(self, inverter_legs=concatenate([self.inverter_legs, more]))

    def unrated(self) -> "PhaseArea":
        none, meters = slice(0), self.line_meters
        meters = Meters(meters.voltage[none], meters.current[none])
        return replace(self, lines=take(self.lines, none), line_homes=self.line_homes[none], line_meters=meters)


def renumbered(legs: Legs, node: Index, load: Index | None = None) -> Legs:
    """The same legs, under new numbers for their nodes and their loads."""
    end = np.where(legs.end == GROUND, GROUND, node[legs.end])
    return replace(legs, start=node[legs.start], end=end, load=legs.load if load is None else load[legs.load])
