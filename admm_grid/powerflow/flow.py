"""What every iterative power flow offers, so that control loops and Monte Carlo runs serve them all."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from admm_grid.arrays import Array, Complex, Mask
from admm_grid.network.hosted import HostedAreas

TOLERANCE = 1e-9
# A flow is given up when so many steps have neither halved its moves nor settled a sample. Controls get ten times.
PATIENCE = 40
# A sample whose voltages move by this many pu is lost.
LARGE = 1e3


class Terminals(NamedTuple):
    """What can be measured where each inverter is connected."""

    voltage: Array
    load: Complex
    outflow: Complex
    """Into the bus's own load and the lines to its children."""


class Flow(Protocol):
    """A power flow in progress for a batch of loads. Arrays have one column per sample."""

    tolerance: float
    positions: Array
    """Of the regulators and switched capacitors. They may be changed between steps."""

    @property
    def hosted(self) -> HostedAreas: ...

    def step(self, injection: Complex, tolerance: float = 0.0) -> Array:
        """Iterate once with these inverter outputs, in a pass up and one down, no more exactly than `tolerance` needs.

        Returns how far each sample's voltages moved, with a row for each hosted agent.
        """

    def terminals(self) -> Terminals: ...

    def inflow(self) -> Complex:
        """The power that each bus or node takes from the one above it."""

    def squared_voltage(self) -> Array:
        """Of the voltages that have limits: where customers see another than that to ground, of that."""

    def loading(self) -> Array:
        """Of the lines that have a rating, in its terms."""

    def readings(self) -> Array:
        """What the switches' controls measure."""

    def losses(self) -> Array: ...

    def losses_by_agent(self) -> Array: ...

    def extra_demand_by_agent(self) -> Array:
        """What the loads draw beyond their nominal active power, and what the shunts draw."""

    def source_power(self) -> Array:
        """The active power from the sources, in a flow of the whole feeder."""

    def unbalance(self) -> Array:
        """The voltage unbalance factor of each three-phase bus; a balanced feeder has no rows."""


StartFlow: TypeAlias = Callable[[Complex, Any], Flow]
"""Starts a flow of a batch of loads, from an earlier one of as many samples, or of one, or from None."""


def largest_moves(hosted: HostedAreas, rows: str, change: Complex) -> Array:
    """For each agent and each sample, the largest real or imaginary part: much cheaper than a magnitude."""
    largest = hosted.by_agent(rows, np.abs(np.ascontiguousarray(change).view(float)))
    return np.maximum(largest[:, ::2], largest[:, 1::2])


def settle(
    flow: Flow,
    injection: Complex,
    respond: Callable[[], tuple[Complex, Array]] | None = None,
    tolerance: float | None = None,
) -> Mask:
    """Iterate a flow to its solution, and return which samples have none.

    `respond` closes a control loop: it gives the next injection, and how far each agent's controls are from rest.
    News of each step rides on the passes of the next, so the agents learn that they may stop without more messages.
    """
    tree, tolerance = flow.hosted.tree, max(tolerance or 0.0, flow.tolerance)
    change, patience = np.full((len(tree.hosted), 1), LARGE), PATIENCE * (10 if respond else 1)
    before, least, fewest, waited = 0.0, LARGE, np.inf, 0
    with np.errstate(all="ignore"):
        while True:
            is_lost = ~(change < LARGE)
            tree.attach(
                [np.where(is_lost, 0.0, change).max(axis=1), is_lost.max(axis=1)], [(change > tolerance).sum(axis=1)]
            )
            change = flow.step(injection, tolerance)
            if respond:
                injection, unrest = respond()
                change = np.maximum(change, unrest)
            last, any_lost, unsettled = tree.heard if before else (LARGE, True, np.inf)
            # The step just taken is shorter again by about as much, unless controls are moving.
            expected = last if respond or before == LARGE or not before else last * min(3 * last / before, 1.0)
            waited = 0 if last < least / 2 or unsettled < fewest else waited + 1
            least, fewest = last if last < least / 2 else least, min(unsettled, fewest)
            if expected <= tolerance and not any_lost:
                return np.zeros(change.shape[1], dtype=bool)
            if last <= tolerance or waited > patience:
                break
            before = last
    return tree.pool("failures", lambda agent: ~(change[tree.position[agent]] <= tolerance), np.logical_or)
