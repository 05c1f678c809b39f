"""How regulators and switched capacitors move: as in OpenDSS's static control mode."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from admm_grid.arrays import Array, Mask
from admm_grid.network.hosted import HostedAreas
from admm_grid.network.switches import Reading, Switch, directions, reading_rows

# OpenDSS's: a regulator goes this share of the way to its set voltage at a time, and at least one step.
STRIDE = 0.7
# OpenDSS's: `InverseTime` shortens a delay by at most this factor.
MOST_HASTE = 10.0
# As many as the reader allows OpenDSS.
MOST_ACTIONS = 200


class Request(NamedTuple):
    """What a control asks for, in each sample."""

    steps: Array
    delay: Array
    is_fixed: Mask | bool = False
    """Whether a request that is already in the queue stands, as it does while a regulator goes to neutral."""


class ControlQueue:
    """A control joins the queue with its delay, and leaves it when it acts or is content. The soonest act together.

    Controls that come back to earlier positions are hunting (Brent's test for cycles), and are left where they stand.
    """

    def __init__(self, hosted: HostedAreas, positions: Array) -> None:
        self._hosted, self.positions, self._actions = hosted, positions, 0
        self._due = np.full(positions.shape, np.inf, dtype=np.float32)
        self._steps = np.zeros(positions.shape)
        self._has_opened = np.zeros(positions.shape, dtype=bool)
        self._earlier = np.full(positions.shape, np.nan)
        self._is_hunting = np.zeros(positions.shape[1], dtype=bool)

    def act(self, readings: Array, failed: Mask | bool = False) -> bool:
        """Move the `positions` for these readings. False if no control in any sample has anything left to do."""
        steps, delays = np.zeros((2, *self.positions.shape))
        for row, request in enumerate(requests(self._hosted.switches, self.positions, readings)):
            dead_time = self._hosted.switches[row].dead_time * self._has_opened[row]
            steps[row] = np.where(request.is_fixed & np.isfinite(self._due[row]), self._steps[row], request.steps)
            delays[row] = request.delay + dead_time * (request.steps > 0)
        self._steps = steps
        joined = np.where(np.isfinite(self._due), self._due, delays.astype(np.float32))
        self._due = np.where((steps == 0) | failed | self._is_hunting, np.float32(np.inf), joined)
        soonest, is_repeated = self._agree()
        self._is_hunting |= is_repeated
        acts = (self._due == soonest) & np.isfinite(soonest) & ~self._is_hunting
        if (np.isinf(soonest) | self._is_hunting).all() or self._actions == MOST_ACTIONS:
            return False
        self._actions += 1
        # The first close after an opening is slower than the later ones, so the cycle may begin only after it.
        if self._actions > 2 and self._actions.bit_count() == 1:
            self._earlier = self.positions
        self.positions, self._due[acts] = self.positions + np.where(acts, steps, 0.0), np.inf
        self._has_opened |= acts & (steps < 0)
        return True

    def _agree(self) -> tuple[Array, Mask]:
        """For each sample, over the whole feeder: the shortest delay, and whether all stand where they stood before."""
        spans, is_repeated = self._hosted.spans["switch"], self.positions == self._earlier

        def own(agent: int) -> Array:
            rows = spans[agent]
            return np.array([self._due[rows].min(axis=0, initial=np.inf), is_repeated[rows].all(axis=0)], np.float32)

        least: Array = self._hosted.tree.pool("switching", own, np.minimum)
        return least[0], least[1] > 0


def requests(switches: Sequence[Switch], positions: Array, readings: Array) -> Iterator[Request]:
    """Of each switch, within its travel."""
    readings, is_reversed = np.nan_to_num(readings), directions(switches, positions)
    for row, (switch, rows) in enumerate(zip(switches, reading_rows(switches), strict=True)):
        values, position = dict(zip(switch.roles, readings[rows], strict=True)), positions[row]
        if switch.kind == "tap":
            request = _tap_request(switch, values, position, is_reversed[row])
        else:
            request = _on_off_request(switch, values, position)
        yield request._replace(steps=(position + request.steps).clip(switch.lowest, switch.highest) - position)


def _tap_request(switch: Switch, values: dict[str, Array], position: Array, is_reversed: Mask) -> Request:
    roles, main, value = switch.roles, switch.readings[0], values["main"]
    error = _error(main, value)
    if reverse := roles.get("reverse"):
        value = np.where(is_reversed, values["reverse"], value)
        error = np.where(is_reversed, _error(reverse, value), error)
    if limit := roles.get("override"):
        error = np.where(values["override"] > limit.band[1], limit.band[1] - values["override"], error)
    whole, delay = np.round(error * switch.steps_per_reading), np.full(len(position), switch.delay_up)
    if switch.neutral_delay is None and not whole.any():
        return Request(whole, delay)
    if switch.turns_round:
        whole = np.where(is_reversed, -whole, whole)
    if switch.is_inverse_time:
        half_bands = np.abs(value - main.centre) / (main.band[1] - main.centre)
        delay /= half_bands.clip(1e-9, MOST_HASTE)
    is_neutral = is_reversed & (switch.neutral_delay is not None)
    if switch.neutral_delay is not None:
        whole = np.where(is_reversed, np.round((1 - switch.ratio(position)) / switch.step), whole)
        delay = np.where(is_reversed, switch.neutral_delay, delay)
    return Request(np.sign(whole) * np.trunc(STRIDE * np.abs(whole)).clip(1, switch.most_steps), delay, is_neutral)


def _error(reading: Reading, value: Array) -> Array:
    """How far the value is below the middle of its band, if it is outside the band."""
    low, high = reading.band
    return np.where((value < low) | (value > high), reading.centre - value, 0.0)


def _on_off_request(switch: Switch, values: dict[str, Array], position: Array) -> Request:
    below = {role: values[role] < reading.band[0] for role, reading in switch.roles.items()}
    above = {role: values[role] > reading.band[1] for role, reading in switch.roles.items()}
    closes = below["main"] & below.get("permit", True) | below.get("override", False)
    opens = above["main"] | above.get("override", False)
    is_closed = position > 0
    return Request(np.where(is_closed, -1.0 * opens, closes), np.where(is_closed, switch.delay_down, switch.delay_up))
