"""What every iterative power flow offers, so that control loops and Monte Carlo runs serve them all."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from admm_grid.arrays import Array, Complex, Mask
from agents.ranks import World

TOLERANCE = 1e-9
# Iterations slow down near voltage collapse and under steep control curves.
MOST_STEPS = 500


class Terminals(NamedTuple):
    """What can be measured where each inverter is connected."""

    voltage: Array
    load: Complex
    outflow: Complex
    """Into the bus's own load and the lines to its children."""


class Flow(Protocol):
    """A power flow in progress for a batch of loads. Arrays have one column per sample."""

    world: World
    tolerance: float

    def step(self, injection: Complex) -> Array:
        """Iterate once with these inverter outputs; returns how far each sample's voltages moved."""

    def terminals(self) -> Terminals: ...

    def squared_voltage(self) -> Array: ...

    def line_flow(self) -> Complex:
        """The power in each line that has a rating, at its more loaded end."""

    def losses(self) -> Array: ...

    def unbalance(self) -> Array:
        """The voltage unbalance factor of each three-phase bus; a balanced feeder has no rows."""


def largest_move(new: Complex, old: Complex) -> Array:
    """For each sample, the largest change of a real or imaginary part: much cheaper than that of a magnitude."""
    parts = np.ascontiguousarray(new - old).view(float)
    largest = np.abs(parts, out=parts).max(axis=0, initial=0.0)
    return np.maximum(largest[::2], largest[1::2])


def settle(
    flow: Flow,
    injection: Complex,
    respond: Callable[[], tuple[Complex, Array]] | None = None,
    tolerance: float | None = None,
) -> Mask:
    """Iterate a flow to its solution, and return which samples have none.

    `respond` closes a control loop: it gives the next injection, and how far each sample's controls are from rest.
    """
    tolerance = tolerance or flow.tolerance
    with np.errstate(all="ignore"):
        for _ in range(MOST_STEPS):
            change = flow.step(injection)
            if respond:
                injection, unrest = respond()
                change = np.maximum(change, unrest)
            change = flow.world.stack(change).max(axis=0)
            if not (change > tolerance).any():
                break
    return ~(change <= tolerance)
