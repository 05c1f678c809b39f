"""What every objective offers."""

from abc import ABC, abstractmethod
from typing import ClassVar

from admm_grid.arrays import Array
from admm_grid.dispatch.area import AreaModel, Measured
from admm_grid.network.hosted import HostedAreas


class Objective(ABC):
    """Its model for the agents, its true value, its scale, its label and its unit."""

    words: ClassVar[str]
    """As in "the plan minimises …"."""
    label: ClassVar[str]
    """Of a figure's axis, with its unit."""
    column: ClassVar[str] = "objective"
    """Of the history."""
    is_power: ClassVar[bool] = False
    """Whether it is shown in kW. Otherwise it is shown as it is."""
    plot_factor: ClassVar[float] = 1.0
    """From the column's unit to the label's."""
    needs_phases: ClassVar[bool] = False
    least: ClassVar[float] = 1e-6
    """A smaller value counts as this in relative tolerances."""
    tap_tolerance: ClassVar[float] = 1e-4
    """To which the limits are kept while taps are placed. A flatter objective needs a finer one."""

    @abstractmethod
    def pose(self, model: AreaModel) -> None:
        """Add its terms to one area's problem."""

    @abstractmethod
    def terms(self, hosted: HostedAreas, flow: Measured) -> Array:
        """Its true value, per unit, with a row for each hosted agent and a column for each operating point."""

    def shown(self, value: float, base_mva: float) -> float:
        """In the unit of its column."""
        return 1000 * base_mva * value if self.is_power else value

    def curvature(self, impedance: Array, three_phase_buses: float) -> Array:
        """About how sharply it curves in a current that enters this far from the source. Only step sizes use this."""
        return impedance
