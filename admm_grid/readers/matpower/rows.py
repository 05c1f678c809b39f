"""A table of a case, with errors that name the line and the column."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from admm_grid.arrays import Array, Complex, Index, Mask
from admm_grid.errors import InputError
from admm_grid.readers.matpower.matrices import Matrix

MAX_MAGNITUDE = 1e15
"""Bus numbers are exact below it, and per-unit values between it and its inverse cannot overflow."""


@dataclass(frozen=True)
class CheckedTable:
    """A table whose columns are checked as they are read, so that unused ones may hold anything."""

    path: Path
    title: str
    columns: dict[str, int]
    values: Array
    lines: Index

    def __getitem__(self, column: str) -> Array:
        values = self.limit(column)
        self.refuse(np.abs(values) >= MAX_MAGNITUDE, column, f"expected a finite number below {MAX_MAGNITUDE:g}")
        return values

    def complex(self, real: str, imaginary: str, base: float = 1.0) -> Complex:
        return np.asarray((self[real] + 1j * self[imaginary]) / base, np.complex128)

    def limit(self, column: str) -> Array:
        """A column that may be infinite."""
        values = self.raw(column)
        self.refuse(np.isnan(values), column, "expected a number")
        return values

    def raw(self, column: str) -> Array:
        """Unchecked, and 0 if the table ends before it."""
        number = self.columns[column]
        return self.values[:, number - 1].copy() if number <= self.values.shape[1] else np.zeros(len(self.lines))

    def where(self, keep: Mask) -> "CheckedTable":
        return replace(self, values=self.values[keep], lines=self.lines[keep])

    def refuse(self, wrong: Mask, column: str, cause: str) -> None:
        if wrong.any():
            row, number = wrong.argmax(), self.columns[column]
            value = f"{self.values[row, number - 1]:.15g}".replace("nan", "NaN").replace("inf", "Inf")
            raise InputError(
                f"{self.path}, {place(self.lines[row])}: "
                f"{column} (column {number} of the {self.title} table) is {value}; {cause}"
            )


def checked_rows(path: Path, title: str, table: Matrix, columns: dict[str, int], last: str) -> CheckedTable:
    values, width = table.values.astype(float), columns[last]
    if not len(values):
        values = np.zeros((0, width))
    if values.shape[1] < width:
        raise InputError(
            f"{path}, {place(table.lines[0])}: the {title} table has {values.shape[1]} columns; "
            f"it needs at least {width}, up to {last}"
        )
    return CheckedTable(path, title, columns, values, table.lines)


def place(line: int) -> str:
    """A file with no lines numbers its tables' rows from -1 down."""
    return f"line {line}" if line >= 0 else f"row {-line}"
