"""A table of measured PV output and load, and which of its rows serve for planning and for validation."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from admm_grid.arrays import Array, Index
from admm_grid.errors import InputError
from admm_grid.network.tables import read_table
from admm_grid.risk.settings import UncertaintySettings

COLUMN = re.compile(r"(.+)_(pv|load)_(kw|mw)")


@dataclass(frozen=True)
class Measured:
    """One row of `mw` for each column of the file."""

    site: tuple[str, ...]
    """A bus, or a name that an inverter gives as its `profile`."""
    kind: tuple[str, ...]
    mw: Array

    def split(self, settings: UncertaintySettings) -> tuple[Index, Index]:
        """The rows to plan with and the held-out rows, each in random order."""
        rows = np.random.default_rng(settings.seed).permutation(self.mw.shape[1])
        held_out = round(settings.held_out * len(rows))
        return rows[held_out:], rows[:held_out]


def read_measured(path: Path) -> Measured:
    table = read_table(path, lambda name: bool(COLUMN.fullmatch(name)))
    columns = [match for name in table.columns if (match := COLUMN.fullmatch(name))]
    if not len(table):
        raise InputError(f"{path}: the table has no rows.")
    if len({column.group(1, 2) for column in columns}) < len(columns):
        raise InputError(f"{path}: a quantity is given both in kW and in MW; keep one column.")
    mw = np.array([table.numbers(column[0]) / (1000 if column[3] == "kw" else 1) for column in columns])
    if len(table) > 2 and mw[:, -1].any() and np.allclose(mw[:, -1], mw[:, :-1].sum(axis=1), rtol=1e-3, atol=0):
        raise InputError(f"{table.place(len(table) - 1)}: this row is the total of the others; remove it.")
    return Measured(tuple(column[1] for column in columns), tuple(column[2] for column in columns), mw)
