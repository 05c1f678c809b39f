"""Real time from times that are written without UTC offsets: in a given time zone, or in one that is not known."""

from datetime import datetime, timedelta

import numpy as np

from admm_grid.arrays import Array
from admm_grid.tables.dates import DAY, HOUR
from admm_grid.tables.zones import offsets_at_clock

# For tables with no time zone. Trying every zone instead would take real gaps on many more nights for clock changes.
# Clocks change on the first Sunday on or after these (month, day). Each line is a region: forward, then back.
_RULES = (
    ((3, 8), (11, 1)),  # North America
    ((4, 1), (10, 25)),  # North America until 2006, Mexico until 2022
    ((3, 25), (10, 25)),  # Europe
    ((10, 1), (4, 1)),  # Australia
    ((9, 24), (4, 1)),  # New Zealand
    ((9, 2), (4, 2)),  # Chile
    ((10, 15), (2, 15)),  # Brazil until 2017
)
_FORWARD, _BACK = zip(*_RULES, strict=True)
_SUNDAY = 3  # 1970 began on a Thursday.
# From 23:00 on Saturday, which is repeated where clocks go back at midnight, to 04:00.
_NIGHT = (-HOUR, 4 * HOUR)
_SHORTEST_YEAR = 330 * DAY


def usual_step(seconds: Array) -> float:
    """The commonest distance between successive distinct times, or 0 if there is none."""
    steps, counts = np.unique(np.diff(np.unique(seconds)), return_counts=True)
    return float(steps[counts.argmax()]) if len(steps) else 0.0


def is_reversed(seconds: Array) -> bool:
    return bool(np.sign(np.diff(seconds)).sum() < 0)


def utc_from_zone(clock: Array, zone: str) -> Array:
    """NaN for a time that the zone skips. The order of the rows tells the two passes of a repeated hour apart."""
    if is_reversed(clock):
        return utc_from_zone(clock[::-1], zone)[::-1]
    # Daily readings keep to the clock, so that they step evenly through days of 23 and 25 hours.
    if (step := usual_step(clock)) > HOUR and not (np.diff(clock) % step).any():
        return clock
    before, after = offsets_at_clock(zone, clock), offsets_at_clock(zone, clock, later=True)
    _, first_row, which, counts = np.unique(clock, return_index=True, return_inverse=True, return_counts=True)
    is_repeat, goes_back = first_row[which] != np.arange(len(clock)), clock < np.maximum.accumulate(clock)
    is_second_pass = np.where(counts[which] > 1, is_repeat, goes_back)
    return np.where(after > before, np.nan, clock - np.where(is_second_pass, after, before))


def without_clock_changes(clock: Array) -> Array:
    """Wall-clock seconds since 1970, as a clock would show them that was never put forward or back."""
    step = usual_step(clock)
    if not step or HOUR % step:
        return clock
    if is_reversed(clock):
        return without_clock_changes(clock[::-1])[::-1]
    times, first_row, which, counts = np.unique(clock, return_index=True, return_inverse=True, return_counts=True)
    skipped = _changeovers(times[:-1][np.diff(times) == step + HOUR] + step, _FORWARD)
    # Only a whole hour of rows, each there twice, is a repeated hour.
    twice, rows = times[counts == 2], int(HOUR / step)
    starts = twice[: max(len(twice) - rows + 1, 0)]
    repeated = _changeovers(starts[twice[rows - 1 :] - starts == HOUR - step], _BACK)
    is_repeat = first_row[which] != np.arange(len(clock))
    put_back = np.searchsorted(repeated, np.where(is_repeat, clock, clock - HOUR), side="right")
    return clock + HOUR * (put_back - np.searchsorted(skipped, clock))


def _changeovers(starts: Array, rules: tuple[tuple[int, int], ...]) -> Array:
    """Those starts of odd hours that fall in a night when some region changes its clocks, at most one a year."""
    days, since_dusk = np.divmod(starts - _NIGHT[0], DAY)
    at_night = (days % 7 == _SUNDAY) & (since_dusk <= _NIGHT[1] - _NIGHT[0])
    found: list[float] = []
    for start, day in zip(starts[at_night], days[at_night], strict=True):
        date = datetime(1970, 1, 1) + timedelta(day)
        is_due = not found or start - found[-1] > _SHORTEST_YEAR
        if is_due and any(date.month == month and 0 <= date.day - first < 7 for month, first in rules):
            found.append(start)
    return np.array(found)
