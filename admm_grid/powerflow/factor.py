"""A sparse factorization that solves for a whole batch of samples at once."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from admm_grid.arrays import Complex, Index
from admm_grid.powerflow.matrices import DENSE_SIZE
from agents.arrays import spans

# Below this many columns, SuperLU's own solve is the fastest.
FEW_COLUMNS = 16
# Each product has a cost of its own, so small levels are merged up to this many rows.
GROUP = 16


class BatchFactor:
    """SuperLU substitutes one sample at a time. Here all rows whose inputs are ready go together, for all samples."""

    def __init__(self, matrix: sparse.csc_array) -> None:
        # An admittance matrix has a symmetric pattern, which pivots on the diagonal keep almost free of fill.
        self._lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, relax=1, options={"SymmetricMode": True})

    def solve(self, sides: Complex) -> Complex:
        """Replace the right sides, one to a column, by the solutions."""
        if len(sides) <= DENSE_SIZE:
            sides[:] = self._inverse @ sides
        elif sides.shape[1] < FEW_COLUMNS:
            sides[:] = self._lu.solve(sides)
        else:
            into, steps, out = self._schedule
            x = sides[into]
            for rows, product in steps:
                x[rows] = product @ x
            x.take(out, axis=0, out=sides, mode="clip")
        return sides

    @cached_property
    def _inverse(self) -> Complex:
        return self._lu.solve(np.eye(self._lu.shape[0], dtype=complex))

    @cached_property
    def _schedule(self) -> tuple[Index, list[tuple[slice, sparse.csr_array]], Index]:
        """The order of the rows by level; the products that substitute through L and U; the order of the answer."""
        lu = self._lu
        level = [0] * lu.shape[0]
        for row, earlier in enumerate(sparse.tril(abs(lu.L) + abs(lu.U.T), -1).tolil().rows):
            level[row] = 1 + max((level[other] for other in earlier), default=-1)
        sizes = [0]
        for size in np.bincount(level).tolist():
            if sizes[-1] + size > GROUP:
                sizes.append(0)
            sizes[-1] += size
        order, groups = np.argsort(level, kind="stable"), spans([size for size in sizes if size])
        lower, upper = (factor.tocsr()[order][:, order] for factor in (lu.L, lu.U))
        steps = [(rows, _substitution(lower, rows)) for rows in groups if lower[rows].nnz > rows.stop - rows.start]
        steps += [(rows, _substitution(upper, rows)) for rows in reversed(groups)]
        return np.argsort(lu.perm_r)[order], steps, np.argsort(order)[lu.perm_c]


def _substitution(triangle: sparse.csr_array, rows: slice) -> sparse.csr_array:
    """The matrix that gives these rows' unknowns from their right sides and the unknowns found before them."""
    own = triangle[rows]
    block = own[:, rows]
    # A group larger than GROUP is one level, whose rows do not depend on each other.
    is_level = block.shape[0] > GROUP
    inverse = sparse.diags_array(1 / block.diagonal()) if is_level else sparse.csr_array(np.linalg.inv(block.toarray()))
    select = sparse.eye_array(*own.shape, k=rows.start, format="csr")
    return (inverse @ (select - (own - block @ select))).tocsr()
