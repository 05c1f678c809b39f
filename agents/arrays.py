"""Array types, and block-diagonal matrices that put one block per agent side by side."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[np.float64]
Index: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


def spans(sizes: Sequence[int]) -> list[slice]:
    """Where each piece lies when pieces of these sizes are joined end to end."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def owners(sizes: Sequence[int]) -> Index:
    """The piece that each entry comes from."""
    return np.repeat(np.arange(len(sizes)), np.array(sizes, dtype=np.intp))


def join(pieces: Sequence[Array]) -> Array:
    """Concatenate, even no pieces."""
    return np.concatenate([np.empty(0), *pieces])


class BlockDiagonal:
    """Dense blocks, writable in place, that multiply a vector in one operation.

    A block's product does not depend on the others, to the last bit, so results are the same on any number of ranks.
    """

    def __init__(self, rows: Sequence[int], columns: Sequence[int]) -> None:
        heights = np.array(rows, dtype=np.intp)
        widths = np.array(columns, dtype=np.intp)
        row_width = np.repeat(widths, heights)
        row_start = np.concatenate([[0], np.cumsum(row_width)])
        first_column = np.repeat(np.cumsum(widths) - widths, heights)
        column = np.arange(row_start[-1]) + np.repeat(first_column - row_start[:-1], row_width)
        places = (
            index.astype(sparse.get_index_dtype(maxval=len(column) + sum(columns))) for index in (column, row_start)
        )
        self._matrix = sparse.csr_array((np.zeros(len(column)), *places), shape=(sum(rows), sum(columns)))
        self.blocks: list[Array] = [
            self._matrix.data[span].reshape(height, width)
            for span, height, width in zip(spans((heights * widths).tolist()), rows, columns, strict=True)
        ]

    @classmethod
    def of(cls, blocks: Sequence[Array]) -> "BlockDiagonal":
        joined = cls([len(block) for block in blocks], [block.shape[1] for block in blocks])
        np.concatenate(blocks, axis=None, out=joined._matrix.data)
        return joined

    def __matmul__(self, vector: Array) -> Array:
        return self._matrix @ vector

    def transposed_times(self, vector: Array) -> Array:
        return self._matrix.T @ vector
