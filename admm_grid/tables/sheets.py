"""Splits a file into rows of text cells: each sheet of a workbook, or each way to delimit a text file."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

from admm_grid.errors import InputError
from admm_grid.tables.text import plain_spaces, read_bytes, read_text

MAX_CELLS = 20_000_000
MAX_UNPACKED_BYTES = 300_000_000
HEADER_ROWS = 50
"""The header must be among this many first rows."""

# In order of preference. Commas come late: a table of one column may well have decimal commas.
_DELIMITERS = ";\t,|"

Row: TypeAlias = tuple[int, list[str]]
"""A line number and the cells that start on it."""


@dataclass(frozen=True)
class Sheet:
    path: Path
    title: str
    """Empty for a text file."""
    rows: Callable[[int], Iterator[Row]]
    """The rows after a given line."""

    @cached_property
    def head(self) -> list[Row]:
        return list(islice(self.rows(0), HEADER_ROWS))

    def check_size(self, cells: int) -> None:
        _check_size(self.path, cells)


def read_sheets(path: Path) -> list[Sheet]:
    suffix = path.suffix.lower()
    if suffix in (".xlsx", ".xlsm"):
        return _workbook(path)
    if suffix in (".xls", ".xlsb", ".ods", ".numbers"):
        raise InputError(f"{path}: {suffix} workbooks are not read; save the table as .xlsx or .csv")
    lines = plain_spaces(read_text(path)).split("\n")
    return [Sheet(path, "", partial(_delimited, path, lines, delimiter)) for delimiter in (*_DELIMITERS, " ")]


def _check_size(path: Path, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{path}: the table has more than the limit of {MAX_CELLS:,} cells")


def _delimited(path: Path, lines: list[str], delimiter: str, after: int) -> Iterator[Row]:
    # While the header is sought, each line is split alone: a stray quote in a title must not swallow it.
    if not after:
        yield from ((number, _header_cells(line, delimiter)) for number, line in enumerate(lines, 1) if line.strip())
        return
    reader = csv.reader((f"{line.strip(' ')}\n" for line in lines[after:]), delimiter=delimiter, skipinitialspace=True)
    start = after + 1
    try:
        for row in reader:
            end = after + reader.line_num
            if end > start or end == len(lines):
                _check_quotes(path, start, "\n".join(lines[start - 1 : end]), row)
            yield start, row
            start = end + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {start}: {error}; is a quotation mark left open?") from None


def _header_cells(line: str, delimiter: str) -> list[str]:
    """A line's cells, or none if it seems to have another delimiter."""
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    doubtful = len(cells) == 1 or delimiter == " "
    return [] if doubtful and any(other in line for other in _DELIMITERS if other != delimiter) else cells


def _check_quotes(path: Path, line: int, text: str, row: list[str]) -> None:
    """An open quotation mark would silently take the rows below it into one cell."""
    if any("\n" in cell for cell in row) and re.sub(r'"[^"]*"(?=["\s,;|]|$)', "", text).count('"'):
        raise InputError(f"{path}, line {line}: a quotation mark is left open")


def _workbook(path: Path) -> list[Sheet]:
    data = read_bytes(path)
    try:
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
            raise InputError(f"{path}: the workbook unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB")
        with warnings.catch_warnings(action="ignore"):
            pages = _pages(path, data, formulas=True)
            if any(cell.startswith("=") for page in pages.values() for row in page.values() for cell in row):
                # A formula with no saved value stays as text, so that it is not taken for a blank.
                for title, page in _pages(path, data, formulas=False).items():
                    for line, row in page.items():
                        written = pages[title][line]
                        pages[title][line] = [value or text for value, text in zip(row, written, strict=True)]
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file.
        raise InputError(f"{path}: cannot read the workbook ({error}); save it again as .xlsx or .csv") from None
    return [Sheet(path, title, partial(_rows_after, list(page.items()))) for title, page in pages.items()]


def _pages(path: Path, data: bytes, formulas: bool) -> dict[str, dict[int, list[str]]]:
    """The filled rows of each sheet, by title and row number."""
    import openpyxl

    pages: dict[str, dict[int, list[str]]] = {}
    cells = 0
    for page in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=not formulas).worksheets:
        # Some programs record a wrong extent.
        page.reset_dimensions()
        pages[page.title] = {}
        for number, row in enumerate(page.iter_rows(values_only=formulas), 1):
            cells += len(row) or 1
            _check_size(path, cells)
            values = row if formulas else list(map(_saved_value, row))
            if any(value is not None for value in values):
                pages[page.title][number] = [_cell_text(value) for value in values]
    return pages


def _saved_value(cell: Any) -> object:
    """openpyxl gives None for a formula's empty text too, but that is a saved value: a blank."""
    return " " if cell.value is None and cell.data_type == "str" else cell.value


def _cell_text(value: object) -> str:
    # Array formulas and what-if tables come as objects, with the range that they fill.
    if hasattr(value, "ref"):
        return "=" + (getattr(value, "text", None) or "TABLE()").removeprefix("=")
    # A time of day of 24:00 is stored as one whole day, and comes back as a duration or as the calendar's first date.
    if value in (timedelta(days=1), datetime(1900, 1, 1)):
        return "24:00"
    return "" if value is None else plain_spaces(str(value))


def _rows_after(rows: list[Row], after: int) -> Iterator[Row]:
    return (row for row in rows if row[0] > after)
