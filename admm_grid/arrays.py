"""Array types, and records of arrays. Batched arrays have one row per element and one column per sample."""

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Array: TypeAlias = NDArray[np.float64]
Complex: TypeAlias = NDArray[np.complex128]
Index: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Names: TypeAlias = NDArray[np.object_]

Record = TypeVar("Record", bound="DataclassInstance")


def take(record: Record, rows: Index | slice | tuple[Index | slice, None]) -> Record:
    """The same rows of every array of a record. `np.s_[rows, None]` makes them columns, to meet batches."""
    return type(record)(**{name: values[rows] for name, values in vars(record).items()})


def concatenate(records: Sequence[Record]) -> Record:
    joined = {f.name: np.concatenate([getattr(record, f.name) for record in records]) for f in fields(records[0])}
    return replace(records[0], **joined)


def cells(values: Array) -> list[float | None]:
    """A column of a table, with None for what is not finite."""
    return [value if math.isfinite(value) else None for value in values.tolist()]


def placement(places: Index, count: int) -> sparse.csr_array:
    """The matrix that adds up values by their places."""
    return sparse.csr_array((np.ones(len(places)), (places, np.arange(len(places)))), shape=(count, len(places)))
