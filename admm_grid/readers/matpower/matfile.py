"""A case saved as a MAT-file: one struct, or its tables as separate variables."""

import io
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from admm_grid.errors import InputError
from admm_grid.readers.matpower.matrices import MAX_ELEMENTS, Matrix
from admm_grid.readers.matpower.program import READ, REQUIRED, CaseTables
from admm_grid.tables.text import read_bytes


def read_matfile(path: Path) -> CaseTables:
    from scipy.io import loadmat

    content = read_bytes(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(content), simplify_cells=True)
    # SciPy reports a damaged file by many kinds of error.
    except Exception:
        raise InputError(
            f"{path}: not a MAT-file of version 7 or earlier, or damaged; write it with save(FILE, 'mpc', '-v7')"
        ) from None
    found = {name: value for name, value in {"": variables, **variables}.items() if _is_case(value)}
    if len(found) != 1:
        fault = f"several cases ({', '.join(found)})" if found else "no case"
        raise InputError(f"{path}: the file holds {fault}; expected one struct with {', '.join(REQUIRED)}")
    struct, case = found.popitem()
    others = (
        name for name, value in case.items() if name not in READ and not name.startswith("__") and _has_data(value)
    )
    tables = replace(as_tables(path, case), other_fields=tuple(others))
    return tables.from_format_1() if str(case.get("version", "2" if struct else "1")) == "1" else tables


def as_tables(path: Path, case: Mapping[str, Any]) -> CaseTables:
    """With no lines to name, an error names a table's row."""

    def table(name: str) -> Matrix:
        values = np.array(case[name], ndmin=2)
        if values.dtype.kind not in "biuf" or values.ndim != 2 or values.size > MAX_ELEMENTS:
            raise InputError(f"{path}: {name} should be a full matrix of at most {MAX_ELEMENTS:,} real numbers")
        values = values if values.size else np.zeros((0, 0))
        return Matrix(values.astype(float), -np.arange(1, len(values) + 1))

    base_mva, bus, gen, branch = map(table, REQUIRED)
    return CaseTables(path, base_mva, bus, gen, branch, table("gencost") if "gencost" in case else None)


def _has_data(value: object) -> bool:
    return bool(getattr(value, "size", 1))


def _is_case(value: object) -> bool:
    return isinstance(value, dict) and set(REQUIRED) <= set(value)
