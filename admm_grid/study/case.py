"""What loading needs to know of a feeder's case, and the steps that `balanced` and `unbalanced` share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.dispatch.feeder import PerUnitFeeder
from admm_grid.dispatch.settings import SolverSettings
from admm_grid.errors import InputError
from admm_grid.network.feeder import Feeder
from admm_grid.network.model import BusName
from admm_grid.network.phases import Nodes
from admm_grid.network.settings import NetworkSettings
from admm_grid.powerflow.cases import PowerFlow
from admm_grid.risk.measured import MeasuredTable
from admm_grid.study.settings import StudySettings
from admm_grid.tables.table import normalised
from admm_grid.wording import listed

# Where there is little load, the inverters set the size of the flows.
LEAST_BASE_PER_RATING = 0.1

FeederRows = TypeVar("FeederRows", Feeder, Nodes)


class OwnInverter(NamedTuple):
    """A PV system or a static generator of the case."""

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

    def place(self, bus: BusName, phase: int | str | None) -> BusName:
        """Where an inverter stands, as results name it. Raises `LookupError` if there is no such place."""

    def own_inverters(self) -> list[OwnInverter]: ...

    def loads_kw(self) -> dict[tuple[BusName, str], float]:
        """By the place and the connection of an inverter that would stand beside them."""

    def column_names(self, inverters: Sequence[BusName], kind: str) -> dict[BusName, list[str]]:
        """What a measured table may call each place that can have a `pv` or a `load` column."""

    def per_unit(self, settings: StudySettings, measured: MeasuredTable | None) -> PerUnitFeeder: ...

    def power_flow(self) -> PowerFlow:
        """As the file stands. Raises `ConvergenceError` if it has no solution."""


def measured_mw(case: FeederCase, settings: StudySettings, measured: MeasuredTable, kind: str) -> dict[BusName, Array]:
    """The scaled PV or load series of each place that has one. An inverter's `profile` goes before the place's name."""
    columns = {site: mw for site, of, mw in zip(measured.site, measured.kind, measured.mw, strict=True) if of == kind}
    names = case.column_names([unit.bus for unit in settings.inverter], kind)
    for unit in settings.inverter:
        if unit.profile:
            names[unit.bus].insert(0, unit.profile)
    found = {at: [name for name in map(normalised, each) if name in columns] for at, each in names.items()}
    return {at: settings.uncertainty.table_scale * columns[each[0]] for at, each in found.items() if each}


def power_base(load_mva: Complex, settings: StudySettings) -> float:
    ratings = sum(inverter.rating_mva for inverter in settings.inverter)
    return max(float(np.abs(load_mva).sum()), LEAST_BASE_PER_RATING * ratings)


def limit_voltages(feeder: FeederRows, chosen: NetworkSettings, case: str) -> FeederRows:
    v_min = feeder.v_min if chosen.v_min is None else np.full_like(feeder.v_min, chosen.v_min)
    v_max = feeder.v_max if chosen.v_max is None else np.full_like(feeder.v_max, chosen.v_max)
    if (crossed := (~(v_min < v_max) | ~np.isfinite(v_max - v_min)) & feeder.is_limited).any():
        raise InputError(
            f"{case}: the voltage limits leave no range at {listed(feeder.name[crossed])}. "
            "Set network.v_min and network.v_max in the study."
        )
    return replace(feeder, v_min=v_min, v_max=v_max)


def measured_loads(
    case: FeederCase, settings: StudySettings, measured: MeasuredTable, present: Mapping[BusName, complex]
) -> dict[BusName, Complex]:
    """In MVA. A measured load replaces the `present` one of its name, and keeps its power factor if there is one."""
    usual = complex(1, np.tan(np.arccos(settings.uncertainty.table_power_factor)))
    shapes = {name: load / load.real for name, load in present.items() if load.real > 0}
    series = measured_mw(case, settings, measured, "load")
    return {name: np.multiply(mw, shapes.get(name, usual)) for name, mw in series.items()}
