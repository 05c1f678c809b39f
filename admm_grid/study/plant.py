"""A study's feeder and inverters in the solver's units."""

from dataclasses import dataclass, replace

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.errors import ConvergenceError, InputError
from admm_grid.network.feeder import Feeder, make_feeder
from admm_grid.network.inverters import Inverters, make_inverters
from admm_grid.network.model import BusName, Network
from admm_grid.risk.measured import Measured
from admm_grid.study.samples import measured_mw, planning_draw
from admm_grid.study.settings import StudySettings
from admm_grid.wording import listed

# Where there is little load, the inverters set the size of the flows.
LEAST_BASE_PER_RATING = 0.1


@dataclass(frozen=True)
class Plant:
    """Per unit on the total load, so that one tolerance suits feeders of any size."""

    base_mva: float
    feeder: Feeder
    inverters: Inverters
    measured_pv: dict[BusName, Array]
    measured_load: dict[BusName, Complex]
    notes: list[str]


def make_plant(network: Network, settings: StudySettings, measured: Measured | None) -> Plant:
    chosen = settings.network
    names = network.buses.name
    load = network.buses.load * [chosen.load_scale * chosen.bus_load_scale.get(str(bus), 1.0) for bus in names]
    pv_mw, load_mva = {}, {}
    if measured:
        pv_mw, load_mva = measured_mw(settings, measured, names, "pv"), _measured_loads(network, settings, measured)
        rows = planning_draw(settings, measured, len(names)).rows
        for bus, series in load_mva.items():
            load[names.index(bus)] = series[rows].mean() / network.base_mva
    network = replace(network, buses=replace(network.buses, load=load))
    feeder, notes = _with_fixed_generators(make_feeder(network), network)
    feeder = replace(
        feeder,
        v_min=feeder.v_min if chosen.v_min is None else np.full_like(feeder.v_min, chosen.v_min),
        v_max=feeder.v_max if chosen.v_max is None else np.full_like(feeder.v_max, chosen.v_max),
        rating=feeder.rating if chosen.line_limits else np.full_like(feeder.rating, np.inf),
    )
    crossed = ~(feeder.v_min < feeder.v_max) | ~np.isfinite(feeder.v_max - feeder.v_min)
    if (crossed := crossed & ~feeder.is_source).any():
        raise InputError(
            f"{network.name}: the voltage limits leave no range at {listed(feeder.name[crossed])}. "
            "Set network.v_min and network.v_max in the study."
        )
    ratings = sum(inverter.rating_mva for inverter in settings.inverter)
    base_mva = max(float(np.abs(feeder.load).sum()) * network.base_mva, LEAST_BASE_PER_RATING * ratings)
    inverters = make_inverters(settings.inverter, feeder.name, base_mva)
    pv = {bus: mw / base_mva for bus, mw in pv_mw.items()}
    loads = {bus: mva / base_mva for bus, mva in load_mva.items()}
    return Plant(base_mva, feeder.rebased(base_mva / network.base_mva), inverters, pv, loads, notes)


def _measured_loads(network: Network, settings: StudySettings, measured: Measured) -> dict[BusName, Complex]:
    """A measured load replaces its bus's load, and keeps that load's power factor if there is one."""
    usual = np.tan(np.arccos(settings.uncertainty.table_power_factor))
    loads = zip(network.buses.name, network.buses.load.tolist(), strict=True)
    q_per_p = {bus: load.imag / load.real if load.real > 0 else usual for bus, load in loads}
    scales, series = settings.network.bus_load_scale, measured_mw(settings, measured, q_per_p, "load")
    return {bus: scales.get(str(bus), 1.0) * mw * (1 + 1j * q_per_p[bus]) for bus, mw in series.items()}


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
