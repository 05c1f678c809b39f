"""What an operating point costs."""

import numpy as np
from numpy.polynomial.polynomial import polyval

from admm_grid.arrays import Array
from admm_grid.transmission.grid import Grid


def operating_cost(grid: Grid, p: Array, q: Array) -> float:
    """Per hour: the polynomial and piecewise-linear costs of active and reactive power."""
    costs, output = grid.operating.costs, np.r_[p, q]
    highest = np.full(len(output), -np.inf)
    np.maximum.at(highest, costs.piece_output, costs.piece_slope * output[costs.piece_output] + costs.piece_offset)
    return float(polyval(output, costs.polynomial.T, tensor=False).sum() + highest[np.unique(costs.piece_output)].sum())
