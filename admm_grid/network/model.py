"""A balanced network, radial or meshed, in per unit on `base_mva`."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeAlias

import numpy as np

from admm_grid.arrays import Array, Complex, Index, Mask, Names
from admm_grid.network.profiles import CaseBattery, Profiles
from admm_grid.wording import Terms

BusName: TypeAlias = int | str


def first_node(place: BusName) -> BusName:
    """The node that stands for a connection such as `671.1.2.3`; a balanced network's bus stands for itself."""
    return ".".join(place.split(".")[:2]) if isinstance(place, str) else place


@dataclass(frozen=True)
class Device:
    """An inverter of the case's own: a PV system or a static generator."""

    name: str
    """As its tool calls it: `pvsystem.roof`, `sgen 3`."""
    number: int
    """Its row among a network's generators, or a circuit's loads."""
    columns: dict[str, Any]
    """What the file says of it beyond its rating, as columns of the inverter table: `q_max_mvar`, `priority`."""
    panel_kw: float | None = None
    """A PV system's Pmpp, by which OpenDSS measures its cap."""


@dataclass(frozen=True)
class Buses:
    name: tuple[BusName, ...]
    is_source: Mask
    """Holds its voltage and angle, and balances the power."""
    is_regulated: Mask
    """A running generator holds its voltage magnitude."""
    voltage: Complex
    """The set-point where one is held, otherwise a starting guess."""
    load: Complex
    shunt: Complex
    """Admittance to ground."""
    v_min: Array
    v_max: Array


@dataclass(frozen=True)
class Branches:
    """The branches in service: π models behind an ideal transformer at the start."""

    start: Index
    end: Index
    impedance: Complex
    charging: Complex
    """Shunt admittance, half at each end."""
    tap: Complex
    """Ratio and phase shift; 1 on a line."""
    rating: Array
    """Apparent power; infinite where there is no limit."""

    def two_ports(self) -> tuple[Complex, Complex, Complex, Complex]:
        """Each branch's admittances: start–start, start–end, end–start and end–end."""
        series = 1 / self.impedance
        own = series + self.charging / 2
        return own / abs(self.tap) ** 2, -series / self.tap.conj(), -series / self.tap, own


@dataclass(frozen=True)
class TapChanger:
    """It steps a transformer's ratio, one position at a time, until a bus's voltage is within a band."""

    name: str
    """Of the transformer, as its tool calls it: `trafo 3`."""
    branch: int
    winding: int
    """1 is at the branch's start, and any other at its end."""
    position: int
    """With `ratio`, the winding's turns over its nominal ones, as the branch has it."""
    lowest: int
    highest: int
    ratio: float
    step: float
    """Of the ratio, for each position."""
    sense: int
    """1 or -1: the move that answers a low voltage."""
    bus: int
    v_low: float
    v_high: float
    level: float
    """Those of the lowest level act first."""
    end_shunt: tuple[float, float] = (0.0, 0.0)
    """The conductance and susceptance in the shunt of the end's bus that are this transformer's."""


@dataclass(frozen=True)
class SwitchedShunt:
    """One that a plan may switch. While it is closed, its bus's shunt includes it."""

    name: str
    bus: int
    conductance: float
    susceptance: float
    is_closed: bool


@dataclass(frozen=True)
class Generators:
    """The generators in service."""

    bus: Index
    power: Complex
    pv_rating: Array
    """Above 0 for a static generator of a pandapower network, which an inverter at its bus replaces."""


@dataclass(frozen=True)
class Costs:
    """Per hour, of the outputs in pu: every generator's p, and then every generator's q."""

    polynomial: Array
    """One row for each output, with the constant first."""
    piece_output: Index
    """A piecewise-linear cost is the highest of its output's lines, slope·output + offset."""
    piece_slope: Array
    piece_offset: Array


@dataclass(frozen=True)
class Capability:
    """What ties each generator's reactive output to its active output."""

    slope: Array
    """With `offset`, a row for the floor and one for the ceiling of q: the line slope·p + offset."""
    offset: Array
    """Infinite for a generator with no capability curve."""
    load_q_per_p: Array
    """The ratio that a dispatchable load keeps; NaN for the others."""


@dataclass(frozen=True)
class OpfData:
    """What an optimal power flow needs beyond a power flow, for the generators and branches in service."""

    p_min: Array
    p_max: Array
    q_min: Array
    q_max: Array
    costs: Costs
    angle_min: Array
    """With `angle_max`, of the start's angle less the end's, in radians; infinite where there is no limit."""
    angle_max: Array
    capability: Capability | None = None
    """None where no generator has a curve or a constant power factor."""


@dataclass(frozen=True)
class Network:
    terms: ClassVar = Terms(("bus", "buses"), "Bus", "AC", False, "M", 1.0)
    line_key: ClassVar = "line_limits"
    """The key of [network] that turns its line limits on."""

    name: str
    """What messages call the case: its file or bundled name."""
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
    operating: OpfData | None = None
    """Read only for an optimal power flow, so that a fault in it does not stop any other use of the case."""
    end_currents: Array | None = None
    """Where branches are rated by current: the most that each may carry, with a row for each end (start, end)."""
    load_shares: Array | None = None
    """Where loads follow the voltage: for each bus, the shares of impedance and of current in P, then the same in Q."""
    devices: tuple[Device, ...] = ()
    """One for each generator that has a `pv_rating`."""
    notes: tuple[str, ...] = ()
    """Modelling choices made for this file that the user should know of."""
    coordinates: dict[str, list[float]] = field(default_factory=dict)
    """Where the file draws each bus that it places: x and y, by the bus's name."""
    lengths_km: dict[str, float] = field(default_factory=dict)
    """Of the lines, by `line_between` their buses. Empty where the file does not say."""
    other_load: Complex | None = None
    """The part of each bus's load that is no consumer's, such as storage. A measured load does not replace it."""
    tap_changers: tuple[TapChanger, ...] = ()
    settled_taps: dict[str, int] = field(default_factory=dict)
    """Where the controls leave each transformer's tap at the file's own loads, be it among `tap_changers` or not."""
    switched_shunts: tuple[SwitchedShunt, ...] = ()
    batteries: tuple[CaseBattery, ...] = ()
    profiles: dict[str, Profiles] = field(default_factory=dict)
    """By kind, the usual one first. A result does not store them."""

    @property
    def is_switched(self) -> bool:
        return bool(self.tap_changers or self.switched_shunts)

    @property
    def regulated_buses(self) -> set[str]:
        """Those at the tapped windings."""
        ends = (self.branches.start, self.branches.end)
        return {str(self.buses.name[ends[changer.winding != 1][changer.branch]]) for changer in self.tap_changers}

    @property
    def has_ratings(self) -> bool:
        return bool(np.isfinite(self.branches.rating if self.end_currents is None else self.end_currents).any())


@dataclass(frozen=True)
class Lines:
    """What has a rating in a feeder: lines and transformers, or their conductors."""

    number: Index
    name: Names
    rating: Array
    """Apparent power, or the power that the rated current carries at 1 pu."""
    is_power: Mask


def line_between(first: BusName, second: BusName) -> str:
    """A name that is the same from either end."""
    return " to ".join(sorted((str(first), str(second))))


def numbered(names: Iterable[BusName]) -> Names:
    """A second inverter or generator at bus 5 is `5 #2`, and so with parallel lines."""
    seen: Counter[BusName] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return np.array(distinct, dtype=object)
