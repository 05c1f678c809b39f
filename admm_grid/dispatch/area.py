"""One area's problem, as the parts see it. `balanced` and `unbalanced` each fill it in."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias

from admm_grid.arrays import Array, Complex
from admm_grid.network.feeder import Feeder
from admm_grid.network.phases import Nodes, PhaseArea
from agents.local.problem import AffineProblem, LocalProblem

# Taps are held in units of this many steps, which makes them about as large as the other variables.
TAP_UNIT = 160.0

Injects: TypeAlias = dict[str, complex | Complex]


@dataclass(frozen=True)
class Variables:
    """What parts add to one area's problem: how many variables of each name."""

    free: dict[str, int] = field(default_factory=dict)
    states: dict[str, int] = field(default_factory=dict)
    """Those that a part defines from the others."""
    injects: Injects = field(default_factory=dict)
    """The free ones that add to each inverter's p + jq, and how much; to an inverter's p, one at most.

    One named `tap` is each switch's position.
    """

    def __or__(self, other: "Variables") -> "Variables":
        return Variables(self.free | other.free, self.states | other.states, self.injects | other.injects)


class AreaModel(ABC):
    """One area's network, linearised, in the problem that its agent solves.

    Its variables include `u`, each squared voltage less 1; `loading`, each rated line's squared loading over twice its
    rating, at `line_ends` places; and `reading`, what each switch's control measures.
    """

    agent: int
    problem: LocalProblem
    line_ends: int
    nodes: Feeder | Nodes
    squared_voltage: Array
    """With `readings`, at the point of linearisation."""
    readings: Array

    @abstractmethod
    def minimize_losses(self) -> None: ...

    @abstractmethod
    def minimize_extra_demand(self) -> None:
        """What the loads draw beyond their nominal active power, and what the shunts draw."""

    @abstractmethod
    def add_loading_curvature(self, multipliers: Array) -> None:
        """A line at its rating adds that limit's curvature to the Lagrangian's."""

    @abstractmethod
    def finished(self) -> LocalProblem:
        """Once every part has added its terms."""


class PhasorModel(Protocol):
    """What the `AreaModel` of an unbalanced feeder offers besides."""

    area: PhaseArea
    nodes: Nodes
    problem: AffineProblem
    at: Array
    """The free variables at the point of linearisation."""
    voltage: Complex
    """A row for each node: an affine function of the free variables, with the constant last."""
    now: Complex
    """Its value at the point of linearisation."""

    def minimize_squares(self, rows: Complex) -> None:
        """Σ |row|², of such affine functions."""

    def minimize_taylor(self, tangent: Array, hessian: Array) -> None:
        """An affine function, and the convex part of a curvature around the point."""

    def moved_by(self, steps: Array) -> tuple[Array, Complex, Complex, Array]:
        """For each column of steps from the point: the voltages, the flows into the nodes, the outputs, the losses."""


class Measured(Protocol):
    """The network at one or more operating points, with a column for each."""

    def squared_voltage(self) -> Array: ...

    def unbalance(self) -> Array: ...

    def losses_by_agent(self) -> Array: ...

    def extra_demand_by_agent(self) -> Array: ...
