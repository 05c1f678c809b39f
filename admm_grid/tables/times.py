"""The time of each row of a table: which column holds it, which reading is meant, and whether it steps evenly."""

import re
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from admm_grid.arrays import Array, Index
from admm_grid.errors import InputError
from admm_grid.tables.dates import (
    DAY,
    HOUR,
    DateFields,
    cell_error,
    days_since_1970,
    is_date,
    is_time_of_day,
    read_dates,
    read_times_of_day,
)
from admm_grid.tables.daylight_saving import is_reversed, usual_step, utc_from_zone, without_clock_changes
from admm_grid.tables.table import UNNAMED, Table
from admm_grid.tables.text import quoted
from admm_grid.tables.zones import offsets_at_utc

DateOrder: TypeAlias = Literal["day_first", "month_first"]

_TIME_WORD = re.compile(
    r"(local|utc)?(date|time|datetime|timestamp|hour)(utc)?|localminute|interval|period|epoch"
    r"|zeit(stempel|punkt)?|uhrzeit|datum|fecha|hora|heure|horodate"
)
_QUALIFIER = re.compile(
    r"local|utc|gmt|[a-z]{1,2}[sd]t|[cem]e[tz]|mesz|unix|iso|stamp|start|begin(ning)?|end(ing)?|of|day|and|und"
    r"|reading|settlement|m?s|[ymdhs]{2,8}|[0-9]+"
)
# Serial days with four decimals, and times filled down a long sheet, miss the minute by up to this many seconds.
_SPREADSHEET_DRIFT = 5
_REMEDY = 'write ISO dates (2016-08-01) or set date_order to "day_first" or "month_first"'


@dataclass(frozen=True)
class Times:
    """One entry for each row of the table, in the table's order."""

    clock: NDArray[np.datetime64]
    """The wall-clock time to the second: as written, or in the time zone if one is given."""
    elapsed: Array
    """Seconds of real time since the earliest row."""

    @property
    def order(self) -> Index:
        """The rows from earliest to latest."""
        return np.argsort(self.elapsed, kind="stable")


def is_time_column(name: str) -> bool:
    """Whether a normalised header names a date, a time of day or both."""
    words = re.split(r"[_.]", name)
    named = [word for word in words if _TIME_WORD.fullmatch(word)]
    return bool(named) and all(word in named or _QUALIFIER.fullmatch(word) for word in words)


def read_times(table: Table, date_order: DateOrder | None = None, timezone: str | None = None) -> Times:
    """The time of each row. Rows may come in any order and at any spacing, but no time may come twice."""
    column, stamps = _read_stamps(table)
    if timezone and re.search("(utc|gmt)_?0*[1-9]", column):
        raise InputError(f"{table.path}: the name {column} gives a UTC offset; write it in the cells, or drop timezone")
    has_offset = ~np.isnan(stamps.offset)
    if (odd := has_offset != has_offset[0]).any():
        complaint = (
            f", but of this row and line {table.lines[0]} only one has a UTC offset; give every row one, or none"
        )
        raise cell_error(table, column, int(odd.argmax()), complaint)
    times = _times(_days(table, column, stamps, date_order, timezone), stamps, timezone)
    if (skipped := np.isnan(times.elapsed)).any():
        complaint = f", a time that the clocks of {timezone} skip; if the table ignores daylight saving, drop timezone"
        raise cell_error(table, column, int(skipped.argmax()), complaint)
    order = times.order
    if len(same := np.flatnonzero(np.diff(times.elapsed[order]) == 0)):
        first = same[order[same + 1].argmin()]
        earlier, row = order[first : first + 2]
        rounding = " (times are read to the second)" if (stamps.seconds[[earlier, row]] % 1).any() else ""
        raise InputError(
            f"{table.place(row)}: {_shown(times, row)} is a duplicate of the time on line {table.lines[earlier]}"
            f"{rounding}; keep one row for each time"
        )
    return times


def even_step(table: Table, times: Times) -> float:
    """The step in seconds of a series that runs forward or backward. Take its rows in `times.order`."""
    if len(table) < 2:
        raise InputError(f"{table.path}: a time series needs at least two rows; found {len(table)}")
    sense = -1 if is_reversed(times.elapsed) else 1
    # A table sorted by the clock interleaves the two passes of a repeated hour, and is still in order.
    misplaced = (sense * np.diff(times.elapsed) < 0) & (sense * np.diff(times.clock).astype(np.int64) < 0)
    if misplaced.any():
        row = int(misplaced.argmax()) + 1
        raise InputError(
            f"{table.place(row)}: {_shown(times, row)} is out of order, after {_shown(times, row - 1)} "
            f"on line {table.lines[row - 1]}; sort the rows by time"
        )
    step, order = usual_step(times.elapsed), times.order[::sense]
    distances = np.abs(np.diff(times.elapsed[order]))
    if (distances == step).all():
        return step
    fault = int((distances != step).argmax())
    previous, row = order[fault : fault + 2]
    found = (
        f"{_shown(times, row)} is {_duration(distances[fault])} from {_shown(times, previous)} "
        f"on line {table.lines[previous]}, and the usual step is {_duration(step)}"
    )
    if distances[fault] % step:
        raise InputError(f"{table.place(row)}: uneven step: {found}; resample the table to one step")
    missing = int(distances[fault] / step) - 1
    rows = "row" if missing == 1 else f"{missing:,} rows"
    raise InputError(f"{table.place(row)}: gap: {found}; fill in the missing {rows}")


def _read_stamps(table: Table) -> tuple[str, DateFields]:
    """The column that holds the dates, and its fields, with the time of day from another column if need be."""
    if not len(table):
        raise InputError(f"{table.path}: the table has no rows")
    names = sorted(filter(is_time_column, table.columns), key=lambda name: (_is_utc(name), "end" in name))
    if not names and table.has_unnamed_index and is_date(table.text(UNNAMED)[0]):
        names = [UNNAMED]
    if not names:
        raise InputError(
            f"{table.path}: there is no time column; found {quoted(', '.join(table.columns))}. "
            "Add a column timestamp, with times such as 2016-08-01 13:30"
        )
    clocks = sorted(
        (name for name in names if is_time_of_day(table.text(name)[0])), key=lambda name: "time" not in name
    )
    dated = [name for name in names if name not in clocks]
    if not dated:
        raise cell_error(table, names[0], 0, ", with no date; add a date column, or write 2016-08-01 13:30")
    for column in dated:
        stamps = read_dates(table, column)
        in_utc = _is_utc(column)
        if clocks and not stamps.seconds.any():
            clock = read_times_of_day(table, clocks[0])
            stamps, in_utc = replace(stamps, seconds=clock.seconds, offset=clock.offset), _is_utc(clocks[0])
        if stamps.seconds.any():
            break
    return column, replace(stamps, offset=np.nan_to_num(stamps.offset)) if in_utc else stamps


def _is_utc(name: str) -> bool:
    return "utc" in name or "gmt" in name


def _days(table: Table, column: str, stamps: DateFields, date_order: DateOrder | None, timezone: str | None) -> Array:
    """The date of each row, in days since 1970, under the one reading that the table allows."""
    year, month, day, swappable = stamps.year, stamps.month, stamps.day, stamps.swappable
    day_first = days_since_1970(year, month, day)
    month_first = np.where(swappable, days_since_1970(year, day, month), day_first)
    not_day_first, not_month_first = np.isnan(day_first), np.isnan(month_first)
    if (impossible := not_day_first & not_month_first).any():
        raise cell_error(table, column, int(impossible.argmax()), ", a date that does not exist")
    if date_order:
        days = day_first if date_order == "day_first" else month_first
        if np.isnan(days).any():
            raise cell_error(table, column, int(np.isnan(days).argmax()), f', but date_order is "{date_order}"')
        return days
    if not_day_first.any() and not_month_first.any():
        other = table.lines[not_month_first.argmax()]
        complaint = f", with the month first, but line {other} has the day first; write ISO dates (2016-08-01)"
        raise cell_error(table, column, int(not_day_first.argmax()), complaint)

    readings = [days for days in (day_first, month_first) if not np.isnan(days).any()]
    doubt = "where the day or the month could come first"
    # Dates with dots put the day first, unless some row shows otherwise.
    if np.array_equal(day_first, month_first) or stamps.dotted[swappable].all():
        readings = readings[:1]
    if swappable.all() and (year < 100).all():
        # 16-08-01, 16-08-02 are rather two days in a row than two days a year apart.
        year_first = days_since_1970(day, month, year)
        if np.ptp(year_first) < min(map(np.ptp, readings)):
            readings.append(year_first)
            doubt = "where the year could come first or last"
    if len(readings) == 1:
        return readings[0]
    even = [days for days in readings if len(np.unique(np.diff(np.sort(_times(days, stamps, timezone).elapsed)))) == 1]
    if len(even) == 1:
        return even[0]
    raise cell_error(table, column, int((readings[0] != readings[-1]).argmax()), f", {doubt}; {_REMEDY}")


def _times(days: Array, stamps: DateFields, timezone: str | None) -> Times:
    clock = _rounded(DAY * days + stamps.seconds)
    if np.isnan(stamps.offset[0]):
        real = utc_from_zone(clock, timezone) if timezone else without_clock_changes(clock)
    else:
        real = clock - stamps.offset
        clock = real + offsets_at_utc(timezone, real) if timezone else clock
    return Times(clock.astype(np.int64).astype("datetime64[s]"), real - np.fmin.reduce(real))


def _rounded(seconds: Array) -> Array:
    """Whole seconds; or whole minutes, if only a spreadsheet's rounding keeps the times from them."""
    whole, minutes = np.round(seconds), 60 * np.round(seconds / 60)
    drifts = (seconds != whole).any() and np.abs(seconds - minutes).max() <= _SPREADSHEET_DRIFT
    return minutes if drifts and usual_step(whole) > 2 * _SPREADSHEET_DRIFT else whole


def _shown(times: Times, row: int) -> str:
    return str(times.clock[row]).replace("T", " ").removesuffix(":00")


def _duration(seconds: float) -> str:
    size, unit = next(pair for pair in ((DAY, "d"), (HOUR, "h"), (60, "min"), (1, "s")) if not seconds % pair[0])
    return f"{seconds / size:,.0f} {unit}"
