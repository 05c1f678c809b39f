"""Regulators and switched capacitors, as data. `admm_grid.control.switching` moves them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from admm_grid.arrays import Array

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

    quantity: Literal["voltage", "current", "vars", "power_factor"]
    meters: tuple[Meter, ...]
    scale: float
    """From volts, amperes or vars. It is negative where stepping up makes the quantity fall."""
    low: float | None
    high: float | None
    pick: Literal["mean", "max", "min"] = "mean"
    resistance: float = 0.0
    """With `reactance`, line-drop compensation in ohms; or by magnitudes alone, with `impedance`."""
    reactance: float = 0.0
    impedance: float = 0.0
    is_before_tap: bool = False
    """A regulator in reverse mode divides the voltage by its ratio, which gives that of its other side."""


@dataclass(frozen=True)
class Switch:
    """A regulator's tap changer, or the switch of a capacitor, whose positions are 0 and 1."""

    name: str
    """Of the control."""
    device: str
    """The transformer or the capacitor, which is the stamps' `element`."""
    element: int
    nodes: tuple[int, ...]
    """Of the tapped winding, or of the capacitor."""
    position: int
    lowest: int
    highest: int
    readings: tuple[Reading, ...]
    """The first is what it regulates. A second one overrides that."""
    delay_up: float
    """With `delay_down`, in seconds: the controls with the shortest act first."""
    delay_down: float
    winding: int = 0
    """0 for a capacitor. The fields below are for regulators."""
    stamped_position: int = 0
    """With `stamped_ratio`, where the tap stood when the admittances were taken."""
    stamped_ratio: float = 1.0
    step: float = 0.0
    """Of the ratio, for each position. It is negative where a lower ratio raises the voltage."""
    steps_per_reading: float = 0.0
    most_steps: int = 1
    """At a time."""

    def ratio(self, position: Array | float) -> Array:
        return self.stamped_ratio + (np.asarray(position) - self.stamped_position) * self.step

    def factor(self, position: Array | float) -> Array:
        """What the element's admittances see of the voltages at its `nodes`."""
        return self.stamped_ratio / self.ratio(position) if self.winding else np.asarray(position, dtype=float)
