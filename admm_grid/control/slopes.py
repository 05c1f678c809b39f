"""An area's own linear model at a measured state, for controllers that follow gradients."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from admm_grid.arrays import Array, Complex, Mask
from admm_grid.network.inverters import Inverters
from agents.local.problem import LocalProblem


class PathImpedances(NamedTuple):
    """From the source to each of an area's inverters, and to where each child area hangs."""

    inverters: Complex
    outlets: Complex


@dataclass(frozen=True)
class AreaSlopes:
    """Per unit. Each row of slopes is by the area's q, its curtailed power, and the inputs at its borders."""

    base_mva: float
    units: Inverters
    paths: PathImpedances
    losses: Array
    limits: Array
    """A row for each upper voltage limit, each lower one, and each line."""
    excess: Array
    """How far each of those is passed, as measured."""
    is_line: Mask
    outputs: list[Array]
    """For each link, the rows of the border values that this area determines, and below, of its neighbour's."""
    inputs: list[Array]

    @classmethod
    def of(
        cls,
        problem: LocalProblem,
        excess: tuple[Array, Array, Array],
        base_mva: float,
        units: Inverters,
        paths: PathImpedances,
    ) -> "AreaSlopes":
        """The problem's `price` must be the whole gradient of its cost."""
        slope, x, lines = problem.condense()[0], problem.variables, len(excess[2])
        slope = slope[:, int("spare" in x) :]
        loading = slope[x["loading"]].reshape(lines, -1, slope.shape[1]).mean(axis=1) if lines else slope[:0]
        limits = np.vstack([slope[x["u"]], -slope[x["u"]], loading])
        borders = ([slope[link[problem.is_input[link] == side]] for link in problem.shared] for side in (False, True))
        is_line = np.arange(len(limits)) >= len(limits) - lines
        return cls(base_mva, units, paths, problem.price @ slope, limits, np.concatenate(excess), is_line, *borders)
