"""Every table of a result as a CSV file."""

import csv
import io
from collections.abc import Iterable

from admm_grid.report.plain import plain
from admm_grid.results.display import table_columns
from admm_grid.results.result import Result

_FEEDER_ONLY = {"inverters", "history", "parent", "agent", "vuf_percent", "initial_vuf_percent"}
_FEEDER_ONLY |= {"across", "initial_v_pu", "broken_before", "broken_after", "widened", "regulators", "capacitors"}
_FEEDER_ONLY |= {"records"}
_GRID_ONLY = {"generators", "wind", "steps", "angle_deg", "margin_mva"}

_FORMULA_STARTS = ("=", "+", "-", "@")


def table_files(is_grid: bool) -> list[str]:
    return [f"{name}.csv" for name in _tables(is_grid)]


def csv_files(result: Result) -> dict[str, bytes]:
    tables = _tables(result.study.settings.transmission is not None)
    return {f"{name}.csv": records_file(columns, getattr(result, name)) for name, columns in tables.items()}


def _tables(is_grid: bool) -> dict[str, list[str]]:
    """The tables and columns that this kind of study has."""
    absent = _FEEDER_ONLY if is_grid else _GRID_ONLY
    return {
        name: [column for column in columns if column not in absent]
        for name, columns in table_columns(Result).items()
        if name not in absent
    }


def records_file(columns: list[str], rows: Iterable[object]) -> bytes:
    return csv_file(columns, ([getattr(row, column) for column in columns] for row in rows))


def csv_file(columns: list[str], rows: Iterable[Iterable[object]]) -> bytes:
    content = io.BytesIO()
    text = io.TextIOWrapper(content, encoding="utf-8", newline="")
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(plain(value)) for value in row] for row in rows)
    text.flush()
    return content.getvalue()


def _cell(value: object) -> object:
    """An apostrophe stops a spreadsheet from running a user's text as a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS) else value
