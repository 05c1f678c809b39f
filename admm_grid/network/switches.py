"""Regulators and switched capacitors, as data. `admm_grid.control.switching` moves them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from admm_grid.arrays import Array, Mask
from agents.arrays import spans

# Readings are scaled so that a band is about this wide, like a regulator's in pu.
BAND = 0.02


@dataclass(frozen=True)
class Meter:
    """The voltage between two nodes, and the current into an element at the first. -1 is ground, or no element."""

    node: int
    against: int = -1
    element: int = -1


@dataclass(frozen=True)
class Reading:
    """What a control measures. Below `low` it steps up, and above `high` it steps down; None is never."""

    quantity: Literal["voltage", "current", "watts", "vars", "power_factor"]
    meters: tuple[Meter, ...]
    scale: float
    """From volts, amperes, watts or vars. It is negative where stepping up makes the quantity fall."""
    low: float | None
    high: float | None
    pick: Literal["mean", "max", "min"] = "mean"
    resistance: float = 0.0
    """With `reactance`, line-drop compensation in ohms; or by magnitudes alone, with `impedance`."""
    reactance: float = 0.0
    impedance: float = 0.0
    is_before_tap: bool = False
    """A regulator in reverse mode divides the voltage by its ratio, which gives that of its other side."""
    role: Literal["override", "permit", "reverse"] = "override"
    """Of any but a switch's first reading. It overrides that; or it must be low too, for a capacitor to close; or it
    takes the first one's place while the regulator is reversed."""

    @property
    def band(self) -> tuple[float, float]:
        return -np.inf if self.low is None else self.low, np.inf if self.high is None else self.high

    @property
    def centre(self) -> float:
        return sum(self.band) / 2


@dataclass(frozen=True)
class Switch:
    """A regulator's tap changer; or, with the positions 0 and 1, a capacitor's switch or a regulator's direction."""

    name: str
    """Of the control."""
    device: str
    """The transformer or the capacitor, which is the stamps' `element`."""
    element: int
    nodes: tuple[int, ...]
    """Of the tapped winding, or of the capacitor. A direction has none."""
    position: int
    lowest: int
    highest: int
    readings: tuple[Reading, ...]
    """The first is what it regulates."""
    delay_up: float
    """With `delay_down`, in seconds: the controls with the shortest act first."""
    delay_down: float
    winding: int = 0
    """The tapped one; 0 for other kinds, which use none of the fields below but `dead_time`."""
    stamped_position: int = 0
    """With `stamped_ratio`, where the tap stood when the admittances were taken."""
    stamped_ratio: float = 1.0
    step: float = 0.0
    """Of the ratio, for each position. It is negative where a lower ratio raises the voltage."""
    steps_per_reading: float = 0.0
    most_steps: int = 1
    """At a time."""
    is_inverse_time: bool = False
    """Whether the delay shrinks as the error grows."""
    neutral_delay: float | None = None
    """With it, a regulator that is reversed goes to the ratio 1 and stays there."""
    dead_time: float = 0.0
    """How much longer a capacitor that has just opened waits to close."""
    counts_down: bool = False
    """Whether its own tool's tap numbers fall as the ratio rises."""

    @property
    def kind(self) -> Literal["tap", "capacitor", "direction"]:
        return "tap" if self.winding else "capacitor" if self.nodes else "direction"

    @property
    def tap_per_position(self) -> int:
        """Positions rise with the regulated voltage."""
        return -1 if (self.step < 0) != self.counts_down else 1

    @cached_property
    def roles(self) -> dict[str, Reading]:
        """The readings, in order."""
        return {"main": self.readings[0]} | {reading.role: reading for reading in self.readings[1:]}

    @property
    def turns_round(self) -> bool:
        """Whether, while reversed, it steps down for a low reading. OpenDSS always lowers the ratio for one then."""
        return "reverse" in self.roles and self.roles["reverse"].is_before_tap and self.step > 0

    def regulated(self, is_reversed: bool) -> str | None:
        """The role of the reading that a tap keeps in its band."""
        if not is_reversed:
            return "main"
        return "reverse" if self.neutral_delay is None else None

    def ratio(self, position: Array | float) -> Array:
        return self.stamped_ratio + (np.asarray(position) - self.stamped_position) * self.step

    def factor(self, position: Array | float) -> Array:
        """What the element's admittances see of the voltages at its `nodes`. It acts twice, hence the root."""
        return self.stamped_ratio / self.ratio(position) if self.winding else np.sqrt(np.maximum(position, 0.0))


def uncontrolled(
    name: str, device: str, element: int, nodes: tuple[int, ...], position: int, travel: Sequence[int]
) -> Switch:
    """A switch whose reading has no band, so that it never moves by itself."""
    idle = Reading("voltage", (Meter(nodes[0]),), 0.0, None, None)
    return Switch(name, device, element, nodes, position, travel[0], travel[1], (idle,), 0.0, 0.0)


def reading_rows(switches: Sequence[Switch]) -> list[slice]:
    """Where each switch's readings lie among those of all."""
    return spans([len(switch.readings) for switch in switches])


def directions(switches: Sequence[Switch], positions: Array) -> Mask:
    """In the shape of the positions: whether each switch is on a regulator that is reversed."""
    own = {switch.element: row for row, switch in enumerate(switches) if switch.kind == "direction"}
    is_reversed = np.zeros(positions.shape, dtype=bool)
    for row, switch in enumerate(switches):
        if switch.element in own:
            is_reversed[row] = positions[own[switch.element]] > 0
    return is_reversed
