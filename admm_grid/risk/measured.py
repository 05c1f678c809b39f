"""A table of measured PV output and load, and which of its rows serve for planning and for validation."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from admm_grid.arrays import Array, Index, Mask
from admm_grid.errors import InputError
from admm_grid.risk.settings import UncertaintySettings
from admm_grid.tables.table import Table, read_table
from admm_grid.tables.times import even_step, is_time_column, read_times
from admm_grid.wording import listed

COLUMN = re.compile(r"(.+)_(pv|wind|load)_(kw|mw)|(.+)_load_(kvar|mvar)|price_per_mwh")
# Gaps are seldom random: many of them, such as every night's, would bias the samples that are left.
FEW_ROWS, FEW_SHARE = 3, 0.1


@dataclass(frozen=True)
class MeasuredTable:
    """One row of `mw` for each column of the file."""

    site: tuple[str, ...]
    """A bus, or a name that an inverter gives as its `profile`."""
    kind: tuple[str, ...]
    """`load`, `pv` for all generation, `reactive` for a load's MVAr, or `price` for that of a MWh."""
    mw: Array
    day: Index | None = None
    """Each row's day, numbered from 0; only where the study samples by days."""
    clock: Index | None = None
    """Each row's time as written, in seconds since 1970. With `step_seconds`, only for an even series."""
    step_seconds: float = 0.0
    not_a_series: str = ""
    """Why the table cannot be run in time. It may still serve as samples."""
    notes: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    """Of the columns in `mw`."""
    unread: tuple[str, ...] = ()
    """The file's columns whose names are neither a power's nor a time's."""
    nameless: tuple[int, ...] = ()
    """The numbers of those that have values and no name."""
    has_times: bool = False
    """Whether the file has a time column, and so may be meant as a series, with faults or not."""

    def of_kind(self, kind: str) -> dict[str, int]:
        """Each site's row of `mw`."""
        return {site: row for row, site in enumerate(self.site) if self.kind[row] == kind}

    @property
    def price_per_mwh(self) -> Array | None:
        return self.mw[self.kind.index("price")] if "price" in self.kind else None

    def split(self, settings: UncertaintySettings) -> tuple[Index, Index]:
        """The rows to plan with, in the order in which they are drawn, and the held-out rows."""
        unit = np.arange(self.mw.shape[1]) if self.day is None else self.day
        units = unit.max() + 1
        held = round(settings.held_out * units) if settings.held_out_days is None else settings.held_out_days
        rank = np.random.default_rng(settings.held_out_seed).permutation(units)[unit]
        planning, held_out = np.flatnonzero(rank >= held), np.flatnonzero(rank < held)
        draws = np.random.default_rng([settings.seed, 1])
        order = draws.permutation(units)[unit] if settings.sampling == "days" else draws.permutation(len(unit))
        return planning[np.argsort(order[planning], kind="stable")], held_out[np.argsort(rank[held_out], kind="stable")]

    def whole_days(self, rows: Index, count: int) -> int:
        """How many of the first `count` rows make up whole days; all of them if that is less than a day."""
        if self.day is None or count >= len(rows):
            return count
        return int(np.argmax(self.day[rows] == self.day[rows[count]])) or count


class _Column(NamedTuple):
    name: str
    site: str
    kind: str
    per_mega: float


def _column(match: re.Match[str]) -> _Column:
    site, kind, unit, reactive_site, reactive_unit = match.groups("")
    kind = kind.replace("wind", "pv") or ("reactive" if reactive_site else "price")
    return _Column(match[0], site or reactive_site, kind, 1000 if (unit or reactive_unit).startswith("k") else 1)


def read_measured(path: Path, settings: UncertaintySettings) -> MeasuredTable:
    table = read_table(path, _is_read)
    columns = [_column(match) for name in table.columns if (match := COLUMN.fullmatch(name))]
    if not columns:
        found = listed(table.columns, "column", "columns")
        raise InputError(f"{path}: no column is named like 18_pv_kw or 18_load_kw; found {found}.")
    if not len(table):
        raise InputError(f"{path}: the table has no rows.")
    if len({column.name.rpartition("_")[0] + column.kind for column in columns}) < len(columns):
        raise InputError(f"{path}: a quantity is given both in kW and in MW; keep one column.")
    mw = np.array([table.readings(column.name) / column.per_mega for column in columns])
    if len(table) > 2 and mw[:, -1].any() and np.allclose(mw[:, -1], np.nansum(mw[:, :-1], axis=1), rtol=1e-3, atol=0):
        raise InputError(f"{table.place(len(table) - 1)}: this row is the total of the others; remove it.")
    measured = MeasuredTable(
        site=tuple(column.site for column in columns),
        kind=tuple(column.kind for column in columns),
        mw=mw,
        names=tuple(column.name for column in columns),
        unread=tuple(name for name in table.columns if not _is_read(name)),
        nameless=table.nameless,
        has_times=table.has_unnamed_index or any(map(is_time_column, table.columns)),
    )
    missing = {column.name: np.isnan(values) for column, values in zip(columns, mw, strict=True)}
    if settings.needs_days and (clocks := list(filter(is_time_column, table.columns))):
        missing[clocks[0]] = np.logical_and.reduce([table.is_missing(name) for name in clocks])
    if any(rows.any() for rows in missing.values()):
        return _complete_rows(measured, table, missing, settings)
    try:
        times = read_times(table, settings.date_order, settings.timezone)
        if settings.needs_days:
            measured = replace(measured, day=_day_numbers(times.clock))
        step, order = even_step(table, times), times.order
    except InputError as error:
        if settings.needs_days and measured.day is None:
            raise
        return replace(measured, not_a_series=str(error))
    day = None if measured.day is None else measured.day[order]
    return replace(measured, mw=mw[:, order], day=day, clock=times.clock[order].astype(np.intp), step_seconds=step)


def _is_read(name: str) -> bool:
    return bool(COLUMN.fullmatch(name)) or is_time_column(name)


def _complete_rows(
    measured: MeasuredTable, table: Table, missing: dict[str, Mask], settings: UncertaintySettings
) -> MeasuredTable:
    """The rows with no missing value, which are samples but no longer a series."""
    dropped = np.logical_or.reduce(list(missing.values()))
    first, count = int(dropped.argmax()), int(dropped.sum())
    column = next(name for name, rows in missing.items() if rows[first])
    fault = f"{table.place(first)}: {column} is {table.text(column)[first] or 'blank'}"
    if count > max(FEW_ROWS, FEW_SHARE * len(table)) or dropped.all():
        raise InputError(
            f"{fault}, and {count:,} of the {len(table):,} rows lack a value, which is too many to leave out; "
            "fill them in, or remove those rows or columns."
        )
    day = None
    if settings.needs_days:
        # A row that lacks only a reading still helps to tell how the dates are written.
        dated = ~next((rows for name, rows in missing.items() if is_time_column(name)), np.zeros_like(dropped))
        day = _day_numbers(
            read_times(table.where(dated), settings.date_order, settings.timezone).clock[~dropped[dated]]
        )
    lines = listed(table.where(dropped).lines, "line", "lines")
    return replace(
        measured,
        mw=measured.mw[:, ~dropped],
        day=day,
        not_a_series=f"{fault}; a time series needs every value, so fill it in.",
        notes=(
            f"{table.path.name}: the samples leave out {count:,} of {len(table):,} rows for a missing value ({lines}).",
        ),
    )


def _day_numbers(clock: NDArray[np.datetime64]) -> Index:
    return np.unique(clock.astype("datetime64[D]"), return_inverse=True)[1]
