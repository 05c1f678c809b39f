"""What regulators and switched capacitors add to the agents' problems."""

from collections.abc import Sequence

import numpy as np

from admm_grid.arrays import Array
from admm_grid.control.dead_bands import dead_bands
from admm_grid.network.hosted import HostedAreas
from admm_grid.network.switches import directions, reading_rows
from agents.local.problem import LocalProblem

# A switch's band gives this much less than a limit does, and is kept with this much to spare.
BAND_STIFFER, BAND_GUARD = 30.0, 2e-4
# A switch at the edge of its band would move in half the samples. Unless the limits need it, a plan stays this far off.
OFF_THE_EDGE = 3e-3
# The cost of a reading's distance from its set voltage, while taps are continuous.
SET_VOLTAGE_WEIGHT = 50.0


def kept_bands(hosted: HostedAreas, positions: Array, readings: Array, off_the_edge: bool) -> tuple[Array, Array]:
    """The ranges for the readings. One that is near an edge already need not move away."""
    low, high = dead_bands(hosted.switches, positions, readings)
    below, above = np.fmax(np.fmin([readings - low, high - readings], OFF_THE_EDGE * off_the_edge), BAND_GUARD)
    return low + below, high - above


def keep_in_band(hosted: HostedAreas, problems: Sequence[LocalProblem], kept: tuple[Array, Array], give: float) -> None:
    """So that the switches stay where the plan has them."""
    low, high = kept
    for problem, own in zip(problems, hosted.spans["reading"].values(), strict=True):
        problem.bound(problem.variables["reading"], low[own], high[own], give / BAND_STIFFER)


def hold_set_voltages(hosted: HostedAreas, problems: Sequence[LocalProblem], positions: Array, give: float) -> None:
    """A regulator's band is narrowed by half a step, so that it still holds after rounding."""
    for problem, own in zip(problems, hosted.spans["switch"].values(), strict=True):
        switches, is_reversed = hosted.switches[own], directions(hosted.switches[own], positions[own])
        for row, (switch, rows) in enumerate(zip(switches, reading_rows(switches), strict=True)):
            tap, role = problem.variables["tap"][row], switch.regulated(is_reversed[row])
            if role and problem.lower[tap] < problem.upper[tap]:
                readings = dict(zip(switch.roles, problem.variables["reading"][rows], strict=True))
                low, high = switch.roles[role].band
                room = min(0.5 / switch.steps_per_reading + BAND_GUARD, (high - low) / 2)
                problem.pull(readings[role], SET_VOLTAGE_WEIGHT, (low + high) / 2)
                problem.bound(readings[role], low + room, high - room, give)
                if limit := switch.roles.get("override"):
                    problem.bound(readings["override"], -np.inf, limit.band[1] - room, give)
