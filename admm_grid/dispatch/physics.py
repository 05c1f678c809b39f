"""What the loops ask of a feeder's physics. `balanced` and `unbalanced` each fill it in."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.dispatch.area import AreaModel, Variables
from admm_grid.dispatch.bounds import Limits
from admm_grid.dispatch.outcome import Dispatch
from admm_grid.dispatch.solver import AreaSolver


class NetworkState(NamedTuple):
    """Where a step has led. `objective` and the errors are by agent."""

    u: Array
    loading: Array
    objective: Array
    voltage_error: Array
    """Summed, how far the voltages may be from those of the AC network: 0 where the state is a power flow."""
    cost_error: Array
    """Likewise, of the objective."""
    own: Array = np.zeros(0)
    """The excess of the user's own limits."""


class Linearisation(Protocol):
    """The physics of the hosted areas, at a point that moves from answer to answer."""

    injection: Complex
    positions: Array
    curvatures: Array
    """About how sharply the objective curves in each inverter's power alone, which is the trust region's metric."""
    is_flat: bool
    """Whether the point is a flat start, and no solution of anything."""
    moves_in_silence: bool
    """Whether `advance` and `models` send no messages."""

    def scales(self) -> list[Array]:
        """For each hosted agent, the natural penalties of the link to its parent."""

    def models(self, output: Array, variables: Mapping[int, Variables]) -> list[AreaModel] | None:
        """Each inverter gives `output` and what its variables add. None if there is no power flow to start from."""

    def advance(self, solver: AreaSolver, plan: Dispatch) -> NetworkState | None:
        """Move to the agents' answer. None if the network has no power flow on the way."""

    def hold(self, positions: Array) -> None:
        """Put the switches there."""


class ExactModel(Protocol):
    """A model that needs no linearising: one quadratic program gives its optimum."""

    solver: AreaSolver

    def solve(self, limits: Limits, tolerance: float) -> Dispatch:
        """The optimum within these limits or, if they cannot be met, the plan that comes closest."""
