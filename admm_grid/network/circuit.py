"""An unbalanced network, conductor by conductor, in volts, amperes and siemens."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from admm_grid.arrays import Array, Complex, Index, Mask
from admm_grid.network.held import Held
from admm_grid.network.model import Device
from admm_grid.network.profiles import CaseBattery, Profiles
from admm_grid.network.switches import Switch
from admm_grid.wording import Terms

GROUND = -1
PHASES = 3
PARAMETERS = 10
"""A leg's row of `law_parameters`: v_low, v_min and v_max in pu, then the law's own, then zeros."""
ANY_VOLTAGE = (-2.0, -1.0, np.inf)
"""The v_low, v_min and v_max of a law that always holds."""


class Law(IntEnum):
    """What a load does between v_min and v_max. The numbers are stored in results."""

    POWER = 0
    IMPEDANCE = 1
    CURRENT = 2
    EXPONENTIAL = 3
    """Its own parameters: the exponents of P and of Q."""
    ZIP = 4
    """The shares of impedance, current and power in P, the same in Q, and the voltage at which the load drops out."""
    FIXED_Q = 5
    """Constant P; Q is `Q·v^exponent` and takes no load multiplier. The exponent, then that multiplier."""
    LIMITED = 6
    """Constant power above v_min. Below, constant current, with Q reversed, as OpenDSS has it."""
    STEPPED = 7
    """Constant power, and outside the band a share, its own parameter, of the impedance that would continue it."""
    CAPPED = 8
    """Constant power above v_min, and constant current below."""


def law_row(v_low: float, v_min: float, v_max: float, *own: float) -> list[float]:
    return [v_low, v_min, v_max, *own, *[0.0] * (PARAMETERS - 3 - len(own))]


def components(nodes: int, pairs: ArrayLike) -> Index:
    """A label for each node, and last for `GROUND`, that is the same for those that the pairs join."""
    start, end = np.asarray(pairs, dtype=np.intp).reshape(-1, 2).T % (nodes + 1)
    links = coo_array((np.ones(len(start)), (start, end)), shape=(nodes + 1, nodes + 1))
    return np.asarray(connected_components(links, directed=False)[1], dtype=np.intp)


@dataclass(frozen=True)
class Stamps:
    """The entries of each element's primitive admittance matrix between nodes; ground's rows are left out."""

    element: Index
    row: Index
    column: Index
    admittance: Complex
    is_lossy: Mask
    """Whether the power that the entry's element absorbs counts as the network's losses."""


@dataclass(frozen=True)
class Legs:
    """The branches of loads: each draws a share of its load's power between two nodes of one bus."""

    load: Index
    start: Index
    end: Index
    """A node, or `GROUND`."""
    share: Array
    rated_voltage: Array
    law: Index
    """With `law_parameters`, how the power depends on the voltage; see `admm_grid.powerflow.loads`."""
    law_parameters: Array


@dataclass(frozen=True)
class Ratings:
    """One row for each rated conductor: the current into an element at a node."""

    name: tuple[str, ...]
    element: Index
    node: Index
    amperes: Array


@dataclass(frozen=True)
class Circuit:
    terms: ClassVar = Terms(("node", "nodes"), "Bus and phases", "unbalanced AC", True, "k", 1000.0)
    line_key: ClassVar = "current_limits"
    """The key of [network] that turns its line limits on."""

    name: str
    """What messages call the case: its file or bundled name."""
    buses: tuple[str, ...]
    node_bus: Index
    node_phase: Index
    """1, 2 and 3 are the phases; higher numbers are neutrals. Ground is not a node."""
    base_voltage: Array
    """Line to neutral, for each node."""
    is_source: Mask
    """The nodes of the buses that sources stand at."""
    source_current: Complex
    """Into each node: the sources as Norton equivalents, whose admittances are among the stamps."""
    stamps: Stamps
    loads: tuple[str, ...]
    """Full element names, such as `load.671`. Generators, PV systems and storage are loads of negative power."""
    load_power: Complex
    pv_rating: Array
    """For each load, its inverter's rating if it is a PV system, and otherwise 0."""
    legs: Legs
    v_min: float
    """With `v_max`, the file's normal voltage range in pu."""
    v_max: float
    notes: tuple[str, ...] = ()
    """Modelling choices made for this file that the user should know of."""
    devices: tuple[Device, ...] = ()
    """One for each load that has a `pv_rating`."""
    across: Index | None = None
    """For each node, the node of its bus against which customers see its voltage, or `GROUND`. None if all are that."""
    across_base: Array | None = None
    """The nominal voltage between the two, over the node's `base_voltage`: √3 from line to line."""
    switches: tuple[Switch, ...] = ()
    held: tuple[Held, ...] = ()
    ratings: Ratings | None = None
    coordinates: dict[str, list[float]] = field(default_factory=dict)
    """Where the file draws each bus that it places: x and y, by the bus's name."""
    lengths_km: dict[str, float] = field(default_factory=dict)
    """Of the lines, by `line_between` their buses. Empty where the file does not say."""
    batteries: tuple[CaseBattery, ...] = ()
    profiles: dict[str, Profiles] = field(default_factory=dict)
    """By kind, the usual one first. A result does not store them."""

    @cached_property
    def nodes(self) -> list[str]:
        return [f"{self.buses[bus]}.{phase}" for bus, phase in zip(self.node_bus, self.node_phase, strict=True)]

    @property
    def is_switched(self) -> bool:
        return bool(self.switches)

    @property
    def regulated_buses(self) -> set[str]:
        """Those at the tapped windings."""
        taps = [switch for switch in self.switches if switch.winding]
        return {self.buses[self.node_bus[node]] for switch in taps for node in switch.nodes if node != GROUND}

    @property
    def has_ratings(self) -> bool:
        return bool(self.ratings and self.ratings.name)

    def customer_voltages(self, voltage: Complex) -> Array:
        """The magnitudes that customers see, over their nominal ones, from the nodes' voltages in pu."""
        if self.across is None or self.across_base is None:
            return np.abs(voltage)
        return np.abs(voltage - np.append(voltage, 0)[self.across]) / self.across_base


def constant_power(count: int) -> tuple[Index, Array]:
    """`law` and `law_parameters` of legs that draw their nominal power at any voltage."""
    return np.full(count, Law.POWER, dtype=np.intp), np.tile(law_row(*ANY_VOLTAGE), (count, 1))


def constant_legs(ends: Sequence[Sequence[tuple[int, int]]]) -> Legs:
    """Loads of constant power, each shared equally among its legs between these nodes."""
    counts = np.array([len(each) for each in ends], dtype=np.intp)
    start, end = np.array([leg for each in ends for leg in each], dtype=np.intp).reshape(-1, 2).T
    load = np.repeat(np.arange(len(ends)), counts)
    # Any rated voltage gives the same power. With 2 pu, no connection's admittance in the matrix is too large.
    return Legs(load, start, end, 1 / counts[load], np.full(len(load), 2.0), *constant_power(len(load)))
