"""What loading needs to know of a feeder's case, and the steps that `balanced` and `unbalanced` share."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.dispatch.feeder import PerUnitFeeder
from admm_grid.dispatch.settings import SolverSettings
from admm_grid.errors import InputError
from admm_grid.network.circuit import Legs
from admm_grid.network.feeder import Feeder
from admm_grid.network.model import BusName, Device
from admm_grid.network.phases import Nodes
from admm_grid.network.settings import InverterSettings, NetworkSettings
from admm_grid.powerflow.cases import PowerFlow
from admm_grid.risk.measured import MeasuredTable
from admm_grid.study.settings import StudySettings
from admm_grid.wording import listed

# Where there is little load, the inverters set the size of the flows.
LEAST_BASE_PER_RATING = 0.1

FeederRows = TypeVar("FeederRows", Feeder, Nodes)


class OwnInverter(NamedTuple):
    """A PV system or a static generator of the case."""

    device: Device
    place: BusName
    connection: str
    rating_mva: float
    output_mw: float


class FeederCase(Protocol):
    name: str
    buses: dict[str, BusName]
    """By their names in lower case."""
    size: int
    """How many voltages a power flow has."""

    def refusal(self, solver: SolverSettings) -> tuple[str, str] | None:
        """A key of [solver] that does not suit this kind of feeder, and why."""

    def place(self, bus: BusName, phase: int | str | None, connection: str) -> BusName:
        """Where an inverter stands, as results name it. Raises `LookupError` if there is no such place."""

    def own_inverters(self) -> list[OwnInverter]: ...

    def loads_kw(self) -> dict[tuple[BusName, str], float]:
        """By the place and the connection of an inverter that would stand beside them."""

    def stiffness(self, places: list[tuple[BusName, str]]) -> Array:
        """The short-circuit power there, in kVA."""

    def column_names(self, inverters: Sequence[BusName], kind: str) -> dict[BusName, list[str]]:
        """What a measured table may call each place that can have a `pv` or a `load` column."""

    def loads_at(self, buses: Collection[BusName], inverters: Sequence[BusName]) -> dict[BusName, dict[BusName, float]]:
        """For each of these buses, the loads that a column named after it stands for, and their sizes."""

    def per_unit(self, settings: StudySettings, measured: MeasuredTable | None) -> PerUnitFeeder: ...

    def legs(self, units: list[InverterSettings], feeder: Feeder | Nodes) -> Legs:
        """By which these inverters are connected."""

    def power_flow(self) -> PowerFlow:
        """As the file stands. Raises `ConvergenceError` if it has no solution."""


def replaced_devices(case: FeederCase, units: Sequence[InverterSettings]) -> list[Device]:
    """Those that an inverter names, and those at the place of one that names none."""
    named, places = {unit.device for unit in units}, {unit.bus for unit in units if unit.device is None}
    return [own.device for own in case.own_inverters() if own.device.name in named or own.place in places]


def power_base(load_mva: Complex, settings: StudySettings) -> float:
    ratings = sum(inverter.rating_mva for inverter in settings.inverter)
    return max(float(np.abs(load_mva).sum()), LEAST_BASE_PER_RATING * ratings)


def limit_voltages(feeder: FeederRows, chosen: NetworkSettings, case: str) -> FeederRows:
    v_min = feeder.v_min if chosen.v_min is None else np.full_like(feeder.v_min, chosen.v_min)
    v_max = feeder.v_max if chosen.v_max is None else np.full_like(feeder.v_max, chosen.v_max)
    exempt = set(chosen.exempt)
    is_exempt = np.array([name in exempt or str(name).partition(".")[0] in exempt for name in feeder.name])
    is_limited = replace(feeder, v_max=np.zeros_like(v_max)).is_limited & ~is_exempt
    if (crossed := (~(v_min < v_max) | ~np.isfinite(v_max - v_min)) & is_limited).any():
        raise InputError(
            f"{case}: the voltage limits leave no range at {listed(feeder.name[crossed])}. "
            "Set network.v_min and network.v_max in the study."
        )
    return replace(feeder, v_min=np.where(is_exempt, 0.0, v_min), v_max=np.where(is_exempt, np.inf, v_max))
