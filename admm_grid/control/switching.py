"""How regulators and switched capacitors move: as in OpenDSS's static control mode."""

from collections.abc import Sequence

import numpy as np

from admm_grid.arrays import Array, Mask
from admm_grid.network.hosted import HostedAreas
from admm_grid.network.switches import Switch

# A regulator goes this share of the way to its set voltage at a time, and at least one step.
STRIDE = 0.7
# Controls that still move after so many rounds are hunting, and are left where they stand.
MOST_SWITCHINGS = 60


def bands(switches: Sequence[Switch], positions: Array) -> tuple[Array, Array]:
    """For each reading, the range in which it moves nothing. A switch at the end of its travel has an open side."""
    low, high = [], []
    for switch, position in zip(switches, positions, strict=True):
        for reading in switch.readings:
            low.append(np.where(position < switch.highest, -np.inf if reading.low is None else reading.low, -np.inf))
            high.append(np.where(position > switch.lowest, np.inf if reading.high is None else reading.high, np.inf))
    shape = len(low), *positions.shape[1:]
    return np.reshape(low, shape), np.reshape(high, shape)


def switched(hosted: HostedAreas, readings: Array, positions: Array, failed: Mask | bool = False) -> Array | None:
    """In each sample, the switches that want to move and have the shortest delay do so. None if there are none."""
    steps, delays, first = np.zeros(positions.shape), np.zeros(positions.shape, dtype=np.float32), 0
    for row, (switch, position) in enumerate(zip(hosted.switches, positions, strict=True)):
        own = np.nan_to_num(readings[first : (first := first + len(switch.readings))])
        steps[row] = (position + _wanted(switch, own, position)).clip(switch.lowest, switch.highest) - position
        delays[row] = np.where(steps[row] > 0, switch.delay_up, switch.delay_down)
    delays[(steps == 0) | failed] = np.inf
    spans = hosted.spans["switch"]
    soonest = hosted.tree.pool("switching", lambda agent: delays[spans[agent]].min(axis=0, initial=np.inf), np.minimum)
    if np.isinf(soonest).all():
        return None
    return positions + np.where((delays == soonest) & np.isfinite(soonest), steps, 0.0)


def _wanted(switch: Switch, values: Array, position: Array) -> Array:
    """The steps up or down that a switch's readings call for."""
    steps = np.zeros(len(position))
    for number, (reading, value) in enumerate(zip(switch.readings, values, strict=True)):
        low, high = -np.inf if reading.low is None else reading.low, np.inf if reading.high is None else reading.high
        if switch.winding:
            aim = high if number else (low + high) / 2
            whole = np.round((aim - value) * switch.steps_per_reading)
            own = np.sign(whole) * np.trunc(STRIDE * np.abs(whole)).clip(1, switch.most_steps)
        else:
            own = np.where(value < low, 1 - position, -position)
        steps = np.where(((value < low) | (value > high)) & (own != 0), own, steps)
    return steps
