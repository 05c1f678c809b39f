"""Every table of a result as a CSV file."""

import csv
import io
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from typing import get_args, get_origin, get_type_hints

from admm_grid.report.plain import plain
from admm_grid.study.result import Result

_COLUMNS = {
    name: [column.name for column in fields(row)]
    for name, kind in get_type_hints(Result).items()
    if get_origin(kind) is list and is_dataclass(row := get_args(kind)[0])
}
TABLE_FILES = [f"{name}.csv" for name in _COLUMNS]

_FORMULA_STARTS = ("=", "+", "-", "@")


def csv_files(result: Result) -> dict[str, bytes]:
    return {f"{name}.csv": _csv(columns, getattr(result, name)) for name, columns in _COLUMNS.items()}


def _csv(columns: list[str], rows: Iterable[object]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows([_cell(value) for value in plain(row).values()] for row in rows)
    return text.getvalue().encode()


def _cell(value: object) -> object:
    """An apostrophe stops a spreadsheet from running a user's text as a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS) else value
