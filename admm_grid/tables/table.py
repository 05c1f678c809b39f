"""The one reader of tables: delimited text or a workbook, as people and spreadsheets save them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from pathlib import Path

import numpy as np

from admm_grid.arrays import Array, Mask
from admm_grid.errors import InputError
from admm_grid.tables.sheets import Sheet, read_sheets
from admm_grid.tables.text import quoted
from admm_grid.tables.units import is_units_row, names_with_units

UNNAMED = ""
"""The key of a first column with no header, as pandas writes its index."""

# How pandas, R, databases and spreadsheets write a missing value.
_MISSING = {"", "-", "nan", "-nan", "na", "n/a", "<na>", "nat", "null", "none", "#n/a", "#div/0!", "#value!"}
_WHOLE = re.compile(r"\+?([0-9]{1,18})(?:[.,]0{1,2}|[.,]0{4,})?|(0|[0-9]{4,18})[.,]000")
_EITHER_MARK = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_DECIMAL_COMMA = re.compile(r"[-+]?[0-9]*,[0-9]+(?:[eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"([-+]?[1-9][0-9]{0,2}([,.'’ \xa0\u202f])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)[.,]([0-9]+))?")


@dataclass(frozen=True)
class Table:
    path: Path
    lines: list[int]
    """The line of the file on which each row starts."""
    _cells: dict[str, Sequence[str]]
    _known: tuple[str, ...]
    nameless: tuple[int, ...] = ()
    """The columns, counted from 1, that have values and no header. The first may be an index, and is not among them."""

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(name for name in self._cells if name != UNNAMED)

    @property
    def has_unnamed_index(self) -> bool:
        return UNNAMED in self._cells

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def text(self, column: str) -> list[str]:
        return [cell.strip() for cell in self._column(column)]

    def is_missing(self, column: str) -> Mask:
        """The cells that are blank, NaN or the like."""
        return np.array([cell.lower() in _MISSING for cell in self.text(column)], dtype=bool)

    def where(self, keep: Mask) -> "Table":
        cells: dict[str, Sequence[str]] = {name: list(compress(column, keep)) for name, column in self._cells.items()}
        return replace(self, lines=list(compress(self.lines, keep)), _cells=cells)

    def numbers(self, column: str, blank: float | None = None) -> Array:
        """Finite numbers. Blank cells take `blank`, or are an error without it."""
        return self._numbers(self._column(column), column, blank)

    def readings(self, column: str) -> Array:
        """Numbers, with NaN for every missing value."""
        try:
            return self.numbers(column)
        except InputError:
            cells = ["" if cell.lower() in _MISSING else cell for cell in self.text(column)]
            return self._numbers(cells, column, np.nan)

    def names(self, column: str) -> list[int | str]:
        """Bus names: whole numbers however a spreadsheet wrote them, and other text as it is."""
        names: list[int | str] = []
        for row, cell in enumerate(self.text(column)):
            if not cell:
                raise InputError(f"{self.place(row)}: {column} is blank; expected a bus")
            whole = _WHOLE.fullmatch(cell)
            names.append(int(whole[1] or whole[2]) if whole else cell)
        return names

    def _column(self, column: str) -> Sequence[str]:
        if column not in self._cells:
            raise InputError(f"{self.path}: there is no column {column!r}; found {', '.join(self.columns)}")
        return self._cells[column]

    @cached_property
    def _has_decimal_commas(self) -> bool:
        """Whether some number can only be read with a decimal comma, as 0,5 can and 1,500 cannot."""
        return any(
            _DECIMAL_COMMA.fullmatch(cell) and not _EITHER_MARK.fullmatch(cell)
            for column in self._known
            if "," in "".join(self._cells[column])
            for cell in map(str.strip, self._cells[column])
        )

    def _numbers(self, cells: Sequence[str], column: str, blank: float | None) -> Array:
        if not self._has_decimal_commas and "_" not in "".join(cells):
            try:
                values = np.fromiter(map(float, cells), float, len(cells))
                if np.isfinite(values).all():
                    return values
            except ValueError:
                pass
        return np.array([self._number(cell.strip(), column, row, blank) for row, cell in enumerate(cells)], float)

    def _number(self, cell: str, column: str, row: int, blank: float | None) -> float:
        if not cell:
            if blank is None:
                raise InputError(f"{self.place(row)}: {column} is blank; expected a number")
            return blank
        plain = cell.replace("\u2212", "-")
        doubtful_mark = "." if self._has_decimal_commas else ","
        if doubtful_mark in plain and _EITHER_MARK.fullmatch(plain):
            decimal = plain.replace(".", ",") if self._has_decimal_commas else plain.replace(",", ".")
            raise InputError(
                f"{self.place(row)}: {column} is {cell!r}, where {doubtful_mark!r} could mark decimals or thousands; "
                f"write {decimal} or {plain.replace(doubtful_mark, '')}"
            )
        value = _parse(plain)
        if not -np.inf < value < np.inf:
            raise InputError(f"{self.place(row)}: {column} is {quoted(cell)}; expected a finite number, with no unit")
        return value


def read_table(path: Path, expected: Callable[[str], bool]) -> Table:
    """The table in a file. Its header is the row with the most names that `expected` knows."""
    sheets = read_sheets(path)
    headers = [_find_header(sheet, expected) for sheet in sheets]
    most = max((count for count, _ in headers), default=0)
    if not most:
        first = next(((line, row) for sheet in sheets for line, row in sheet.head if _is_filled(row)), None)
        if first is None:
            raise InputError(f"{path}: the file is empty; expected a header row and data")
        raise InputError(
            f"{path}, line {first[0]}: found {quoted(', '.join(first[1]))}, "
            "and no header row with a known column name there or below"
        )
    best = [(sheet, line) for sheet, (count, line) in zip(sheets, headers, strict=True) if count == most]
    if len(best) > 1 and best[0][0].title:
        titles = " and ".join(repr(sheet.title) for sheet, _ in best)
        raise InputError(f"{path}: the sheets {titles} each hold such a table; keep one")
    return _table(path, *best[0], expected)


def normalised(header: str) -> str:
    """Lower snake case: "Rating (MVA)" gives rating_mva. A dot inside a name stays."""
    return re.sub(r"(?:[^\w.]|_|(?<![^\W_])\.|\.(?![^\W_]))+", "_", header.casefold()).strip("_")


def _is_filled(row: list[str]) -> bool:
    return any(map(str.strip, row))


def _find_header(sheet: Sheet, expected: Callable[[str], bool]) -> tuple[int, int]:
    """How many known names the best row has, and its line."""
    found = [
        (sum(map(expected, {normalised(cell) for cell in row if _has_letter(cell)})), line) for line, row in sheet.head
    ]
    return max(found, key=lambda pair: pair[0], default=(0, 0))


def _has_letter(cell: str) -> bool:
    return any(map(str.isalpha, cell))


def _table(path: Path, sheet: Sheet, header_line: int, expected: Callable[[str], bool]) -> Table:
    header = dict(sheet.head)[header_line]
    names = [normalised(cell) for cell in header]
    width = max(position for position, name in enumerate(names, 1) if name)
    blank, nameless = [position for position, name in enumerate(names) if position and not name], set[int]()
    lines: list[int] = []
    cells: list[str] = []
    units = None
    for line, row in sheet.rows(header_line):
        if not _is_filled(row) or row in (header, units):
            continue
        if not lines and units is None:
            words = [normalised(cell.replace("%", " percent")) for cell in row]
            if not any(words):  # A rule under the header, or dashes for no units.
                continue
            if is_units_row(names, words, expected):
                names, units = names_with_units(names, words, expected, f"{path}, line {line}"), row
                continue
        if row[0].partition(" ")[0] == "#":
            continue
        if len(row) > len(header) and _is_filled(row[len(header) :]):
            raise InputError(
                f"{path}, line {line}: the row has {len(row)} cells and the header has {len(header)}; "
                "name every column, and in a comma-separated file write decimals with a point"
            )
        lines.append(line)
        if blank and _is_filled(row[blank[0] :]):
            nameless.update(at + 1 for at in blank if at < len(row) and row[at].strip())
        cells += row if len(row) == width else (row + [""] * width)[:width]
        sheet.check_size(len(cells))
    columns: dict[str, Sequence[str]] = {}
    for position, name in enumerate(names[:width]):
        if name and name in columns and expected(name):
            raise InputError(f"{path}, line {header_line}: the column {name!r} appears twice; keep one")
        if name or not position:
            columns.setdefault(name, cells[position::width])
    known = tuple(name for name in columns if name and expected(name))
    return Table(path, lines, columns, known, tuple(sorted(nameless)))


def _parse(text: str) -> float:
    """A number with either decimal mark, and perhaps grouped thousands; NaN if it is none."""
    try:
        return np.nan if "_" in text else float(text.replace(",", "."))
    except ValueError:
        grouped = _GROUPED.fullmatch(text)
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}") if grouped else np.nan
