"""Online controllers: they measure, talk to their neighbours and act, once in every step of a simulation."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import ClassVar

from numpy.typing import ArrayLike

from admm_grid.arrays import Array, Mask
from admm_grid.control.policies import Measurement
from admm_grid.control.slopes import AreaSlopes
from admm_grid.network.inverters import Inverters
from agents.comm.traffic import Encoded


@dataclass
class MeteredArea:
    """All that a controller sees. The measurements are of this step, under the last step's set-points."""

    name: Hashable
    parent: Hashable | None
    """The neighbour towards the source."""
    children: list[Hashable]
    step_seconds: float
    may_curtail: bool
    """Whether the study allows caps."""
    v_min_pu: Array
    """With `v_max_pu` and `v_pu`, for each of the area's buses that has limits."""
    v_max_pu: Array
    v_ref_pu: Array
    """This and the rest are by inverter."""
    p_limit_mw: Array
    """A controller may change this. It starts infinite."""
    is_battery: Mask = field(init=False)
    discharge_mw: Array = field(init=False)
    """A controller that drives batteries may change this. It starts at 0."""
    stored_share: Array = field(init=False)
    """Of a battery's capacity."""
    hour_of_day: float = field(init=False)
    price_per_mwh: float | None = field(init=False)
    v_pu: Array = field(init=False)
    inverters: Measurement = field(init=False)
    q_mvar: Array = field(init=False)
    available_mw: Array = field(init=False)
    heard: dict[Hashable, Array] = field(default_factory=dict)
    """The last message that has arrived from each neighbour, if any has."""
    units: Inverters = field(init=False, repr=False)
    """The settings of the area's own inverters, per unit on `base_mva`."""
    base_mva: float = field(init=False, repr=False)
    slopes: Callable[[], AreaSlopes] = field(init=False, repr=False)


class Controller:
    """Each agent has an instance of its own. Numbers among the class's attributes are its parameters."""

    drives_batteries: ClassVar[bool] = False
    """Whether the study's batteries follow its inverters, as more of them."""
    is_central: ClassVar[bool] = False
    """Whether one instance has the whole feeder as its area. It then needs no messages."""

    def start(self, area: MeteredArea) -> None:
        """Set up the state."""

    def measure(self, area: MeteredArea) -> None:
        """A step begins, with new measurements."""

    def send(self, area: MeteredArea, neighbour: Hashable) -> ArrayLike | Encoded | None:
        """The numbers for one neighbour, if any. They are billed by their type, or as they are `Encoded`.

        An agent sends to its parent after its children have, and to its children after its parent has.
        """
        return None

    def act(self, area: MeteredArea) -> ArrayLike:
        """The reactive power that each of the area's inverters is to inject from the next step on, in MVAr."""
        raise NotImplementedError("a controller needs a method `act`")
