"""The parts that an area's problem is built from: levers, limits and an objective.

A part serves all the areas that one process hosts, but each area's terms come from that area's rows alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from admm_grid.arrays import Array
from admm_grid.dispatch.area import AreaModel, Variables
from admm_grid.dispatch.outcome import Dispatch, DispatchInputs
from admm_grid.dispatch.physics import NetworkState
from admm_grid.dispatch.solver import AreaSolver

# The share of a lever's range over which the damping's force is taken to hold it back.
REACH = 0.2


class Program(NamedTuple):
    """One quadratic program of the whole feeder, while it is being built."""

    models: Sequence[AreaModel]
    """Of the hosted areas."""
    start: Dispatch
    """The point of linearisation, with the limits to keep."""
    inverse_weight: float
    """Of the soft limits' penalty."""
    damping: float
    """Of the trust region."""


class Part(ABC):
    def __init__(self, inputs: DispatchInputs) -> None:
        self.inputs, self.hosted = inputs, inputs.hosted

    def variables(self, agent: int) -> Variables:
        return Variables()

    @abstractmethod
    def pose(self, program: Program) -> None:
        """Add its terms and bounds to each area's problem."""


class Lever(Part):
    """What the plan chooses."""

    @abstractmethod
    def read(self, solver: AreaSolver, plan: Dispatch) -> Dispatch:
        """The plan, with this lever's part of the agents' answer."""

    def step_sizes(self, start: Dispatch, plan: Dispatch) -> Array:
        """If it damps variables of its own, their rows of `Progress.squared_step` and `held_back`, by agent."""
        return np.zeros((2, 1))

    def totals(self, plan: Dispatch) -> list[Array]:
        """Figures by agent, whose sums over the whole feeder it is then given to `hear`."""
        return []

    def hear(self, sums: Sequence[float]) -> None:
        pass


class LimitKind(NamedTuple):
    rows: str
    """What there is one of for each: `bus`, `line`, `inverter`, or `own` for the user's limits."""
    words: str
    """As in "No set-points meet … bus 18"."""


class Limit(Part):
    """What the plan must keep. Its bounds are soft, so that every quadratic program has a solution."""

    kinds: ClassVar[dict[str, LimitKind]] = {}
    """By the names under which results list them."""

    def excess(self, plan: Dispatch, state: NetworkState) -> dict[str, Array]:
        """By kind, how far it is passed in the network; negative where it holds."""
        return {}

    def read(self, solver: AreaSolver, program: Program) -> dict[str, Array]:
        """The same in the agents' answer."""
        return {}

    def anchor(self, positions: Array, readings: Array, keeps_clear: bool) -> None:
        """The switches have come to rest here, and the next plans leave them."""
