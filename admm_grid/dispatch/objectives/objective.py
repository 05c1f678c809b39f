"""What every objective offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from admm_grid.arrays import Array
from admm_grid.dispatch.area import AreaModel, Measured
from admm_grid.network.hosted import HostedAreas
from admm_grid.powerflow.flow import Flow

# Per unit, an objective should be about as large as a feeder's losses, for which the solver's weights are made.
USUAL_SIZE = 0.03


@dataclass(frozen=True)
class Bases:
    """What turns an objective from per unit into its own unit."""

    kw: float
    buses: int
    net_demand: float
    """The loads less all generation at the forecast, per unit."""
    price_per_mwh: float


class Objective(ABC):
    """Its model for the agents, its true value, its scale, its label and its unit."""

    words: str
    """As in "the plan minimises …"."""
    label: str
    """With its unit."""
    column: ClassVar[str] = "objective"
    """Of the history."""
    plot_factor: ClassVar[float] = 1.0
    """From the column's unit to the label's."""
    needs_phases: ClassVar[bool] = False
    needs_price: ClassVar[bool] = False
    least: ClassVar[float] = 1e-6
    """A smaller value counts as this in relative tolerances."""
    tap_tolerance: ClassVar[float] = 1e-4
    """To which the limits are kept while taps are placed. A flatter objective needs a finer one."""
    is_known = True
    """False for the user's own in a stored result, which holds no code."""

    def __init__(self, bases: Bases) -> None:
        self.bases = bases
        self.scale, self.offset = 1.0, 0.0
        """In the label's unit it is scale·(terms + offset)."""
        self.pv_worth = 1.0
        """What a unit of lost PV adds to the plan's cost."""

    @abstractmethod
    def pose(self, model: AreaModel) -> None:
        """Add its terms to one area's problem."""

    @abstractmethod
    def terms(self, hosted: HostedAreas, flow: Measured) -> Array:
        """Their true value, per unit, with a row for each hosted agent and a column for each operating point."""

    def value(self, flow: Flow, price_per_mwh: Array | None = None) -> Array:
        """In the label's unit, for each column of a flow of the whole feeder. The price may differ from the plan's."""
        return self.scale * self.terms(flow.hosted, flow).sum(axis=0)

    def per_unit(self, value: Array, lost_pv: Array) -> Array:
        """A plan's cost, from its `value` and the PV that it loses."""
        return value / self.scale + lost_pv

    def shown(self, terms: float) -> float:
        """In the unit of its column."""
        return self.scale * (terms + self.offset) / self.plot_factor

    def gap(self, cost: Array | float, least_cost: float) -> Array | float:
        """By which share a plan's cost exceeds the optimum's."""
        return (cost - least_cost) / max(abs(least_cost + self.offset), self.least)

    def curvature(self, impedance: Array, three_phase_buses: float) -> Array:
        """About how sharply it curves in a current that enters this far from the source. Only step sizes use this."""
        return impedance
