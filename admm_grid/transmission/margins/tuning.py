"""Making the promise hold in the AC network: the search for β (Halilbašić et al., section IV-C), and corrections."""

from dataclasses import replace

import numpy as np

from admm_grid.arrays import Array
from admm_grid.transmission.grid import Grid
from admm_grid.transmission.margins.iteration import Iteration
from admm_grid.transmission.margins.limits import Margins
from admm_grid.transmission.margins.settings import LEAST_BETA

# The paper's finest step, 0.005, and both ends.
BETAS = np.r_[LEAST_BETA, np.arange(1, 200) / 200, 1 - LEAST_BETA]


def choose_beta(grid: Grid, iteration: Iteration, shortfall: Array) -> Array:
    """Give each line end that falls short the β that keeps the least of its rating free and still makes up for it.

    Returns the shortfalls for which no β will do.
    """
    assert iteration.beta is not None
    is_short = shortfall > 0
    if not is_short.any():
        return shortfall
    free = grid.network.branches.rating - iteration.extra.line - np.abs(iteration.model.flows)
    reserves = np.array([iteration.spread.reserve(np.full(free.shape, beta))[is_short] for beta in BETAS])
    reserves[reserves < (free + shortfall)[is_short]] = np.inf
    is_met = is_short.copy()
    is_met[is_short] = np.isfinite(reserves).any(axis=0)
    iteration.beta[is_met] = BETAS[reserves.argmin(axis=0)][is_met[is_short]]
    iteration.critical |= is_met
    return np.where(is_met, 0.0, shortfall)


def widen(grid: Grid, iteration: Iteration, shortfalls: dict[str, Array]) -> None:
    """Linear margins miss the curvature of the AC response, above all in reactive power, and the recovery's move."""
    wider = {kind: short if kind == "line" else short.max(axis=0) for kind, short in shortfalls.items()}
    iteration.extra += replace(Margins.none(grid), **wider)
    iteration.critical |= shortfalls["line"] > 0
