"""Time zones by name, and their offsets from UTC. Times are seconds since 1970."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from difflib import get_close_matches
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from admm_grid.arrays import Array

# Clocks change on a quarter of an hour, so one look-up serves all the rows within it.
_QUARTER = 900
# The years 100 to 9900, well within what `datetime` can shift.
_CALENDAR = (-59e9, 250e9)


@cache
def zone_name(given: str) -> str:
    """The database's spelling of a name in any case. Raises `ValueError` if it has none."""
    names = {name.lower(): name for name in sorted(available_timezones())}
    if not names:
        raise ValueError("timezone needs the time zone database; run: pip install tzdata")
    word = given.strip().lower().replace(" ", "_")
    if word in names:
        return names[word]
    near = [name for name in names if name.endswith(f"/{word}")] or get_close_matches(word, names, n=1, cutoff=0.8)
    hint = f"did you mean '{names[near[0]]}'?" if near else "use a name such as 'Europe/Berlin' or 'UTC'"
    raise ValueError(f"unknown timezone {given!r:.60}; {hint}")


def offsets_at_utc(zone: str, utc: Array) -> Array:
    return _offsets(utc, lambda moment: moment.replace(tzinfo=UTC).astimezone(ZoneInfo(zone)))


def offsets_at_clock(zone: str, clock: Array, later: bool = False) -> Array:
    """Within an hour that is skipped or repeated, the offset before the change, or with `later` the one after it."""
    return _offsets(clock, lambda moment: moment.replace(tzinfo=ZoneInfo(zone), fold=later))


def _offsets(seconds: Array, in_zone: Callable[[datetime], datetime]) -> Array:
    quarters, which = np.unique(seconds.clip(*_CALENDAR) // _QUARTER, return_inverse=True)
    moments = (datetime(1970, 1, 1) + timedelta(seconds=_QUARTER * quarter) for quarter in quarters.tolist())
    return np.array([(in_zone(moment).utcoffset() or timedelta()).total_seconds() for moment in moments])[which]
