"""MATLAB's operations on matrices. They raise ValueError with the cause; the caller knows the line."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from admm_grid.arrays import Array, Index

MAX_ELEMENTS = 10_000_000


class Matrix(NamedTuple):
    values: NDArray[Any]
    """Two-dimensional: floats, or booleans from a comparison."""
    lines: Index
    """The line of the file on which each row was written."""


def matrix(values: Any, line: int) -> Matrix:
    array = np.array(values, ndmin=2)
    return Matrix(array if array.dtype == bool else array.astype(float), np.full(len(array), line))


def check_size(*shape: float) -> None:
    if not math.prod(max(float(length), 1.0) for length in shape) <= MAX_ELEMENTS:
        raise ValueError(f"this matrix would pass the limit of {MAX_ELEMENTS:,} elements")


def scalar(value: Matrix) -> float:
    if value.values.size != 1:
        raise ValueError(f"expected one number, found {value.values.size}")
    return float(value.values.item())


_OPERATORS: dict[str, Any] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "==": np.equal, "~=": np.not_equal, "!=": np.not_equal,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or,
}  # fmt: skip


def combine(operator: str, left: Matrix, right: Matrix) -> Matrix:
    a, b = left.values.astype(float), right.values.astype(float)
    if {"*": a.size != 1 and b.size != 1, "/": b.size != 1, "^": a.size != 1 or b.size != 1}.get(operator):
        raise ValueError(f"matrix algebra is not supported; write .{operator} to work element by element")
    if any(m != n and 1 not in (m, n) for m, n in zip(a.shape, b.shape, strict=True)):
        raise ValueError(f"the sizes {_size(a.shape)} and {_size(b.shape)} on either side of {operator} differ")
    check_size(*map(max, a.shape, b.shape))
    values = _OPERATORS[operator.removeprefix(".")](a, b)
    return Matrix(values, left.lines if len(a) == len(values) else right.lines)


def span(start: float, step: float, stop: float) -> NDArray[Any]:
    """start:step:stop."""
    # The allowance keeps the last element of 0:0.1:0.3.
    count = np.maximum(np.floor((stop - start) / step + 1e-10) + 1, 0) if step else 0
    check_size(count)
    return start + step * np.arange(count)


def beside(parts: list[Matrix]) -> Matrix:
    filled = [part for part in parts if part.values.size] or parts[:1]
    if len({len(part.values) for part in filled}) > 1:
        raise ValueError("the parts of this row differ in height")
    check_size(sum(part.values.size for part in filled))
    return Matrix(np.concatenate([part.values for part in filled], axis=1), filled[0].lines)


def usual_width(rows: list[Matrix]) -> int:
    return Counter(row.values.shape[1] for row in rows).most_common(1)[0][0]


def select(source: Matrix, subscripts: list[Matrix | None], line: int) -> Matrix:
    """source(rows, columns) or source(elements); None stands for a bare colon."""
    if len(subscripts) == 1:
        elements = source.values.ravel(order="F")[_positions(subscripts[0], source.values.size)]
        pattern = subscripts[0]
        if pattern is None:
            return matrix(elements[:, None], line)
        if 1 in source.values.shape and source.values.size > 1 and 1 in pattern.values.shape:
            return matrix(elements if len(source.values) == 1 else elements[:, None], line)
        shape = (-1, 1) if pattern.values.dtype == bool else pattern.values.shape
        return matrix(elements.reshape(shape, order="F"), line)
    rows, columns = _block(source, subscripts, grow=False)
    return Matrix(source.values[np.ix_(rows, columns)], source.lines[rows])


def assign(target: Matrix, subscripts: list[Matrix | None], value: Matrix, line: int) -> Matrix:
    """target(subscripts) = value, growing the target with zeros as MATLAB does."""
    if len(subscripts) == 1:
        elements = target.values.astype(float).ravel(order="F")
        positions = _positions(subscripts[0], elements.size)
        if value.values.size not in (1, positions.size):
            raise ValueError(f"cannot put {value.values.size} values in {positions.size} places")
        elements[positions] = value.values.ravel(order="F")
        return Matrix(elements.reshape(target.values.shape, order="F"), target.lines)
    rows, columns = _block(target, subscripts, grow=True)
    block, given = (rows.size, columns.size), value.values
    if given.size != 1 and [n for n in given.shape if n != 1] != [n for n in block if n != 1]:
        raise ValueError(f"cannot put {_size(given.shape)} values in {_size(block)} places")
    height, width = target.values.shape
    shape = max(height, rows.max(initial=-1) + 1), max(width, columns.max(initial=-1) + 1)
    check_size(*shape)
    values = np.zeros(shape)
    values[:height, :width] = target.values
    values[np.ix_(rows, columns)] = given if given.size == 1 else given.reshape(block)
    return Matrix(values, np.concatenate([target.lines, np.full(shape[0] - height, line)]))


def delete(target: Matrix, subscripts: list[Matrix | None]) -> Matrix:
    """target(rows, :) = [] or target(:, columns) = []."""
    rows, columns = _block(target, subscripts, grow=False)
    if subscripts[1] is None:
        return Matrix(np.delete(target.values, rows, axis=0), np.delete(target.lines, rows))
    if subscripts[0] is None:
        return Matrix(np.delete(target.values, columns, axis=1), target.lines)
    raise ValueError("only whole rows or columns can be deleted")


def _block(source: Matrix, subscripts: list[Matrix | None], grow: bool) -> tuple[Index, Index]:
    if len(subscripts) != 2:
        raise ValueError("expected two subscripts: rows and columns")
    rows, columns = (_positions(*pair, grow) for pair in zip(subscripts, source.values.shape, strict=True))
    check_size(rows.size, columns.size)
    return rows, columns


def _positions(subscript: Matrix | None, length: int, grow: bool = False) -> Index:
    if subscript is None:
        return np.arange(length)
    numbers = subscript.values.ravel(order="F")
    if numbers.dtype == bool:
        numbers = np.flatnonzero(numbers) + 1
    last = MAX_ELEMENTS if grow else length
    wrong = numbers[(numbers != np.floor(numbers)) | (numbers < 1) | (numbers > last)]
    if wrong.size:
        raise ValueError(f"the subscript {wrong[0]:g} is not a whole number from 1 to {last}")
    return numbers.astype(np.intp) - 1


def _size(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))


def _filled(value: float) -> Callable[..., Any]:
    def fill(rows: NDArray[Any], columns: NDArray[Any] | None = None) -> Any:
        shape = np.resize(rows if columns is None else [rows.item(), columns.item()], 2)
        check_size(*shape)
        return np.full(np.maximum(shape, 0).astype(int), value)

    return fill


def _reduced(reduce: Any, pairwise: str | None = None) -> Callable[..., Any]:
    def apply(a: NDArray[Any], b: NDArray[Any] | None = None) -> Any:
        if b is None:
            return reduce(a, axis=None if len(a) == 1 else 0)
        if pairwise is None or (a.shape != b.shape and 1 not in (a.size, b.size)):
            raise TypeError
        return getattr(np, pairwise)(a, b)

    return apply


def _find(a: NDArray[Any]) -> Any:
    found = np.flatnonzero(a.ravel(order="F")) + 1
    return found if len(a) == 1 else found[:, None]


def _unary(function: Any) -> Callable[..., Any]:
    # NumPy would take a second argument as the place for its output.
    return lambda a: function(a)


def _shape(matrix: Array, axis: Array | None = None) -> object:
    lengths: dict[float, int] = dict(enumerate(matrix.shape, 1))
    return matrix.shape if axis is None else lengths.get(axis.item(), 1)


_AS_IN_NUMPY = "sqrt abs exp log log10 floor ceil sign isinf isnan sin cos tan asin acos atan deg2rad rad2deg"
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _unary(getattr(np, name)) for name in _AS_IN_NUMPY.split()},
    "round": lambda a: np.trunc(a + np.copysign(0.5, a)),
    "zeros": _filled(0.0),
    "ones": _filled(1.0),
    "size": _shape,
    "length": lambda a: max(a.shape) if a.size else 0,
    "numel": lambda a: a.size,
    "isempty": lambda a: a.size == 0,
    "find": _find,
    "sum": _reduced(np.sum),
    "min": _reduced(np.fmin.reduce, "fmin"),
    "max": _reduced(np.fmax.reduce, "fmax"),
}
CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "eps": 2.0**-52}
CONSTANTS |= {"true": True, "false": False}
