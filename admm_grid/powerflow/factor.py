"""A sparse factorization that solves for a whole batch of samples at once."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from admm_grid.arrays import Complex, Index
from agents.arrays import spans

# Up to this size a product with the inverse is the fastest; below this many columns, SuperLU's own solve.
DENSE_SIZE, FEW_COLUMNS = 100, 16


class BatchFactor:
    """SuperLU substitutes one sample at a time. Here all rows whose inputs are ready go together, for all samples."""

    def __init__(self, matrix: sparse.csc_array) -> None:
        # An admittance matrix has a symmetric pattern, which pivots on the diagonal keep almost free of fill.
        self._lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, relax=1, options={"SymmetricMode": True})

    def solve(self, sides: Complex) -> Complex:
        if len(sides) <= DENSE_SIZE:
            return self._inverse @ sides
        if sides.shape[1] < FEW_COLUMNS:
            return self._lu.solve(sides)
        into, levels, out = self._schedule
        x = sides[into]
        for rows, lower, _ in levels[1:]:
            x[rows] -= lower @ x
        for rows, _, upper in reversed(levels):
            x[rows] = upper @ x
        return x[out]

    @cached_property
    def _inverse(self) -> Complex:
        return self._lu.solve(np.eye(self._lu.shape[0], dtype=complex))

    @cached_property
    def _schedule(self) -> tuple[Index, list[tuple[slice, sparse.csr_array, sparse.csr_array]], Index]:
        """The order of the rows by level; each level's rows with their parts of L and U; the order of the answer."""
        lu = self._lu
        lower, above = sparse.tril(lu.L, -1, format="csr"), sparse.triu(lu.U, 1, format="csr")
        upper = (sparse.diags_array(1 / lu.U.diagonal()) @ (sparse.eye_array(lu.shape[0]) - above)).tocsr()
        level = [0] * lu.shape[0]
        for row, earlier in enumerate((abs(lower) + abs(above.T)).tolil().rows):
            level[row] = 1 + max((level[other] for other in earlier), default=-1)
        order = np.argsort(level, kind="stable")
        lower, upper = lower[order][:, order], upper[order][:, order]
        levels = [(rows, lower[rows], upper[rows]) for rows in spans(np.bincount(level).tolist())]
        return np.argsort(lu.perm_r)[order], levels, np.argsort(order)[lu.perm_c]
