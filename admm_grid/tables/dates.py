"""The spellings of dates and times of day: turns a column of a table into numbers, and guesses nothing."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from admm_grid.arrays import Array, Mask
from admm_grid.errors import InputError
from admm_grid.tables.table import Table
from admm_grid.tables.text import quoted

HOUR = 3600
DAY = 24 * HOUR

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:end]: n for n, name in enumerate(_MONTHS.split(), 1) for end in range(3, len(name) + 1)}
_ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
_SHAPE = str.maketrans("123456789\xa0\u202f\u2212", "000000000  -")
_LONGEST = 80

# These patterns match a cell's shape, in which every digit is 0. The clock time may follow any of the dates.
_NAME = rf"(?P<name>{'|'.join(_MONTH_NUMBERS)})\.?"
_DAY_OF_MONTH = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_DATES = (
    r"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    r"(?P<day>00?)(?P<mark>[-/.]) ?(?P<month>00?)(?P=mark) ?(?P<year>0000|00)(?!0)",
    rf"{_DAY_OF_MONTH}[-/ ]?{_NAME}[-/, ]*(?P<year>0000|00)(?!0)",
    rf"{_NAME}[-/ ]*{_DAY_OF_MONTH}[-/, ]+(?P<year>0000|00)(?!0)",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?"
_CLOCK = (
    r"(?P<hour>00?(?=[:.]0| ?[ap])|00)(?:[:.]?(?P<minute>00)(?:[:.]?(?P<second>00)(?:[.,](?P<fraction>0+))?)?)?"
    r" *(?:(?P<half>[ap])\.? ?m\.?)?"
    rf" *(?P<zone>{'|'.join(_ZONE_HOURS)})? *(?:(?P<sign>[-+])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?"
)
_DATED = [
    re.compile(rf"{_WEEKDAY}{date}(?:(?:[t_:]|,? +(?:at |- )?|(?<=0{{8}})){_CLOCK})?", re.IGNORECASE | re.ASCII)
    for date in _DATES
]
_UNDATED = [re.compile(_CLOCK, re.IGNORECASE | re.ASCII)]
_NUMBER = re.compile(r"[0-9]+(?:[.,][0-9]+)?")

# Bare numbers are taken for dates only from 1990 to 2060, so that a count of steps or seconds is not.
_PLAUSIBLE_DAYS = (7305, 32872)
_SERIAL_OF_1970 = 25569


@dataclass(frozen=True)
class DateFields:
    """The fields of each row as written. A year may have two digits."""

    year: Array
    month: Array
    day: Array
    seconds: Array
    """Since midnight."""
    offset: Array
    """Seconds ahead of UTC; NaN where none is written."""
    swappable: Mask
    """Where the date is like 1/8/2016, whose first number is kept in `day` although it may be the month."""
    dotted: Mask

    @staticmethod
    def blank(rows: int) -> "DateFields":
        year, month, day, seconds = np.zeros((4, rows))
        return DateFields(year, month, day, seconds, np.full(rows, np.nan), np.zeros(rows, bool), np.zeros(rows, bool))


def is_time_of_day(cell: str) -> bool:
    if _NUMBER.fullmatch(cell):
        return float(cell.replace(",", ".")) <= 24
    return _match(cell.translate(_SHAPE), _UNDATED) is not None


def is_date(cell: str) -> bool:
    return _match(cell.translate(_SHAPE), _DATED) is not None


def read_dates(table: Table, column: str) -> DateFields:
    """Dates, each with or without a time of day."""
    cells = table.text(column)
    if _NUMBER.fullmatch(cells[0]) and not (is_date(cells[0]) and cells[0].startswith(("19", "20"))):
        return _from_numbers(table, column)
    return _from_text(table, column, _DATED, "a date and time such as 2016-08-01 13:30")


def read_times_of_day(table: Table, column: str) -> DateFields:
    """Clock times, hours from 0 to 24, or a spreadsheet's fractions of a day."""
    if not all(_NUMBER.fullmatch(cell) and is_time_of_day(cell) for cell in set(table.text(column))):
        return _from_text(table, column, _UNDATED, "a time of day such as 13:30")
    values = _floats(table.text(column))
    stamps = DateFields.blank(len(table))
    stamps.seconds[:] = values * (DAY if values.max() <= 1 and "hour" not in column else HOUR)
    return stamps


def days_since_1970(year: Array, month: Array, day: Array) -> Array:
    """NaN where the calendar has no such date. Two-digit years run from 1969 to 2068, as in POSIX."""
    year = np.where(year < 100, 1969 + (year - 69) % 100, year)
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    first, following = (start.astype("datetime64[D]").astype(np.int64) for start in (months, months + 1))
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(exists, first + day - 1, np.nan)


def cell_error(table: Table, column: str, row: int, complaint: str) -> InputError:
    cell = table.text(column)[row]
    return InputError(f"{table.place(row)}: {column or 'the time'} is {quoted(cell) if cell else 'blank'}{complaint}")


def _match(shape: str, patterns: list[re.Pattern[str]]) -> re.Match[str] | None:
    if len(shape) > _LONGEST:
        return None
    return next(filter(None, (pattern.fullmatch(shape) for pattern in patterns)), None)


def _from_text(table: Table, column: str, patterns: list[re.Pattern[str]], expected: str) -> DateFields:
    """A long column has few shapes, so each shape is matched once and its rows are read together."""
    cells = table.text(column)
    shapes = defaultdict(list)
    for row, cell in enumerate(cells):
        shapes[cell.translate(_SHAPE)].append(row)
    stamps = DateFields.blank(len(cells))
    for shape, rows in shapes.items():
        match = _match(shape, patterns)
        if match is None:
            raise cell_error(table, column, rows[0], f"; expected {expected}")
        for name, values in _fields(match, [cells[row] for row in rows]).items():
            getattr(stamps, name)[rows] = values
    if (impossible := np.isnan(stamps.seconds)).any():
        raise cell_error(table, column, int(impossible.argmax()), f", which no clock shows; expected {expected}")
    return stamps


def _fields(match: re.Match[str], cells: list[str]) -> dict[str, Array | float]:
    """The fields of Stamps for cells of one shape. Seconds are NaN where the time is impossible."""
    characters = np.frombuffer("".join(cells).encode("ascii", "replace"), np.uint8).reshape(len(cells), -1)
    written = {name: text.lower() for name, text in match.groupdict("").items()}

    def number(name: str) -> Array:
        start, end = match.span(name) if written.get(name) else (0, 0)
        return (characters[:, start:end] - ord("0")) @ 10.0 ** np.arange(end - start)[::-1]

    hour, minute, second = number("hour"), number("minute"), number("second")
    possible = (minute < 60) & (second < 60) & (number("zone_hour") <= 14) & (number("zone_minute") < 60)
    if written["half"]:
        possible &= hour <= 12
        hour = hour % 12 + 12 * (written["half"] == "p")
    seconds = HOUR * hour + 60 * minute + second + number("fraction") / 10.0 ** len(written["fraction"])
    shift = (HOUR * number("zone_hour") + 60 * number("zone_minute")) * (-1 if written["sign"] == "-" else 1)
    zone = HOUR * _ZONE_HOURS.get(written["zone"], np.nan)
    return {
        "year": number("year"),
        "month": _MONTH_NUMBERS[written["name"]] if "name" in written else number("month"),
        "day": number("day"),
        "seconds": np.where(possible & (seconds <= DAY), seconds, np.nan),
        "offset": shift if written["sign"] else zone,
        "swappable": "mark" in written,
        "dotted": written.get("mark") == ".",
    }


def _floats(cells: list[str]) -> Array:
    return np.array([float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else np.nan for cell in cells])


def _from_numbers(table: Table, column: str) -> DateFields:
    """A spreadsheet's serial days, or Unix time in seconds or milliseconds."""
    values = _floats(table.text(column))
    is_serial = values[0] < 1e6
    seconds = (
        (values.clip(max=1e6) - _SERIAL_OF_1970) * DAY if is_serial else values / (1000 if values[0] > 1e11 else 1)
    )
    plausible = (seconds >= _PLAUSIBLE_DAYS[0] * DAY) & (seconds < _PLAUSIBLE_DAYS[1] * DAY)
    # Whole numbers of this size may as well count the seconds of a day.
    may_be_seconds = is_serial and not re.search("dat[eu]", column) and plausible.all() and not (values % 1).any()
    if may_be_seconds or not plausible.all():
        complaint = ", which is not certain to be a date; write dates and times such as 2016-08-01 13:30"
        raise cell_error(table, column, int(plausible.argmin()), complaint)
    stamps = DateFields.blank(len(table))
    days, stamps.seconds[:] = np.divmod(seconds, DAY)
    dates = days.astype(np.int64).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    stamps.year[:] = 1970 + months.astype(np.int64) // 12
    stamps.month[:] = 1 + months.astype(np.int64) % 12
    stamps.day[:] = 1 + (dates - months).astype(np.int64)
    stamps.offset[:] = np.nan if is_serial else 0
    return stamps
