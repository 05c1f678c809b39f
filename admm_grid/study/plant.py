"""A study's balanced feeder and inverters in the solver's units."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.dispatch.partition import Division, cut_areas, divide, head_buses
from admm_grid.dispatch.settings import Partition
from admm_grid.errors import ConvergenceError, InputError
from admm_grid.network.circuit import Circuit
from admm_grid.network.feeder import Feeder, make_feeder
from admm_grid.network.inverters import Inverters, make_inverters
from admm_grid.network.model import BusName, Network
from admm_grid.network.phases import Nodes
from admm_grid.network.region import Region
from admm_grid.network.settings import NetworkSettings
from admm_grid.risk.measured import Measured
from admm_grid.study.samples import measured_mw, planning_draw
from admm_grid.study.settings import StudySettings
from admm_grid.wording import listed
from agents.tree import Tree

# Where there is little load, the inverters set the size of the flows.
LEAST_BASE_PER_RATING = 0.1


Rows = TypeVar("Rows", Feeder, Nodes)


@dataclass(frozen=True)
class Plant:
    """Per unit on the total load, so that one tolerance suits feeders of any size."""

    base_mva: float
    feeder: Feeder
    inverters: Inverters
    measured_pv: dict[BusName, Array]
    measured_load: dict[BusName, Complex]
    notes: list[str]

    def divide(self, partition: Partition) -> Division:
        names = self.feeder.name.tolist()
        return divide(names, self.feeder.parent, head_buses(names, self.inverters.bus, partition))

    def region(self, tree: Tree, division: Division) -> Region:
        return Region(tree, cut_areas(self.feeder, self.inverters, division))

    def whole(self) -> Region:
        return Region.whole(self.feeder, self.inverters)

    def under(self, load: Complex, pv: Array) -> "Plant":
        return replace(self, feeder=replace(self.feeder, load=load), inverters=replace(self.inverters, forecast=pv))


def make_plant(network: Network, settings: StudySettings, measured: Measured | None) -> Plant:
    chosen, names = settings.network, network.buses.name
    scales = {bus: chosen.bus_load_scale.get(str(bus), 1.0) for bus in names}
    load = network.buses.load * chosen.load_scale * list(scales.values())
    pv_mw, load_mva = {}, {}
    if measured:
        pv_mw = measured_mw(network, settings, measured, "pv")
        present = dict(zip(names, network.buses.load.tolist(), strict=True))
        load_mva = {bus: scales[bus] * mva for bus, mva in measured_loads(network, settings, measured, present).items()}
        rows = planning_draw(settings, measured, len(names)).rows
        for bus, series in load_mva.items():
            load[names.index(bus)] = series[rows].mean() / network.base_mva
    generators, taken = network.generators, {unit.bus for unit in settings.inverter}
    is_replaced = (generators.pv_rating > 0) & [names[bus] in taken for bus in generators.bus]
    power = np.where(is_replaced, 0.0, generators.power)
    network = replace(network, buses=replace(network.buses, load=load), generators=replace(generators, power=power))
    feeder, notes = _with_fixed_generators(make_feeder(network), network)
    feeder = limit_voltages(feeder, chosen, network.name)
    feeder = replace(feeder, rating=feeder.rating if chosen.line_limits else np.full_like(feeder.rating, np.inf))
    base_mva = power_base(feeder.load * network.base_mva, settings)
    inverters = make_inverters(settings.inverter, feeder.name, base_mva)
    pv = {bus: mw / base_mva for bus, mw in pv_mw.items()}
    loads = {bus: mva / base_mva for bus, mva in load_mva.items()}
    return Plant(base_mva, feeder.rebased(base_mva / network.base_mva), inverters, pv, loads, notes)


def power_base(load_mva: Complex, settings: StudySettings) -> float:
    ratings = sum(inverter.rating_mva for inverter in settings.inverter)
    return max(float(np.abs(load_mva).sum()), LEAST_BASE_PER_RATING * ratings)


def limit_voltages(feeder: Rows, chosen: NetworkSettings, case: str) -> Rows:
    v_min = feeder.v_min if chosen.v_min is None else np.full_like(feeder.v_min, chosen.v_min)
    v_max = feeder.v_max if chosen.v_max is None else np.full_like(feeder.v_max, chosen.v_max)
    if (crossed := (~(v_min < v_max) | ~np.isfinite(v_max - v_min)) & feeder.is_limited).any():
        raise InputError(
            f"{case}: the voltage limits leave no range at {listed(feeder.name[crossed])}. "
            "Set network.v_min and network.v_max in the study."
        )
    return replace(feeder, v_min=v_min, v_max=v_max)


def measured_loads(
    network: Network | Circuit, settings: StudySettings, measured: Measured, present: Mapping[BusName, complex]
) -> dict[BusName, Complex]:
    """In MVA. A measured load replaces the `present` one of its name, and keeps its power factor if there is one."""
    usual = complex(1, np.tan(np.arccos(settings.uncertainty.table_power_factor)))
    shapes = {name: load / load.real for name, load in present.items() if load.real > 0}
    series = measured_mw(network, settings, measured, "load")
    return {name: np.multiply(mw, shapes.get(name, usual)) for name, mw in series.items()}


def _with_fixed_generators(feeder: Feeder, network: Network) -> tuple[Feeder, list[str]]:
    """Hold each voltage-regulating generator at the reactive power that it gives without the inverters."""
    regulated = network.buses.is_regulated[feeder.number] & ~feeder.is_source
    if not regulated.any():
        return feeder, []
    from admm_grid.powerflow.newton import admittance, newton

    try:
        voltage = newton(network)
    except ConvergenceError as error:
        raise InputError(f"{error} The output of its regulating generators is therefore unknown.") from None
    generation = (voltage * (admittance(network) @ voltage).conj() + network.buses.load)[feeder.number]
    note = (
        f"Generation at {listed(feeder.name[regulated])} is held at its base-case output; it does not regulate voltage."
    )
    return replace(feeder, generation=np.where(regulated, generation, feeder.generation)), [note]
