"""A balanced network as a study's case."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from admm_grid.dispatch.balanced.feeder import BalancedFeeder
from admm_grid.dispatch.settings import SolverSettings
from admm_grid.errors import ConvergenceError, InputError
from admm_grid.network.feeder import Feeder, make_feeder
from admm_grid.network.hosted import Area
from admm_grid.network.inverters import make_inverters
from admm_grid.network.model import BusName, Network
from admm_grid.powerflow.cases import PowerFlow, balanced_flow
from admm_grid.risk.measured import MeasuredTable
from admm_grid.study.case import OwnInverter, limit_voltages, measured_loads, measured_mw, power_base
from admm_grid.study.samples import planning_draw
from admm_grid.study.settings import StudySettings
from admm_grid.wording import listed


class BalancedCase:
    def __init__(self, network: Network) -> None:
        self.network, self.name, self.size = network, network.name, len(network.buses.name)
        self.buses = {str(bus).lower(): bus for bus in network.buses.name}

    def refusal(self, solver: SolverSettings) -> tuple[str, str] | None:
        cause = f"{self.name} is balanced, so it has no VUF to minimise; that takes an OpenDSS feeder."
        return ("objective", cause) if solver.objective == "vuf" else None

    def place(self, bus: BusName, phase: int | str | None) -> BusName:
        if phase is not None:
            raise LookupError(f"{self.name} is balanced, so an inverter there has no phase.")
        if str(bus).lower() not in self.buses:
            raise LookupError(f"there is no bus {bus} in {self.name}.")
        return self.buses[str(bus).lower()]

    def own_inverters(self) -> list[OwnInverter]:
        generators, base, names = self.network.generators, self.network.base_mva, self.network.buses.name
        mva, mw = base * generators.pv_rating, base * generators.power.real
        return [OwnInverter(names[generators.bus[n]], "wye", mva[n], mw[n]) for n in np.flatnonzero(mva)]

    def loads_kw(self) -> dict[tuple[BusName, str], float]:
        buses = self.network.buses
        kw = np.where(buses.is_source, 0.0, 1000 * self.network.base_mva * buses.load.real)
        return {(bus, "wye"): load for bus, load in zip(buses.name, kw.tolist(), strict=True) if load > 0}

    def column_names(self, inverters: Sequence[BusName], kind: str) -> dict[BusName, list[str]]:
        return {bus: [str(bus)] for bus in self.buses.values()}

    def power_flow(self) -> PowerFlow:
        return balanced_flow(self.network)

    def per_unit(self, settings: StudySettings, measured: MeasuredTable | None) -> BalancedFeeder:
        network = self.network
        chosen, names = settings.network, network.buses.name
        scales = {bus: chosen.bus_load_scale.get(str(bus), 1.0) for bus in names}
        load = network.buses.load * chosen.load_scale * list(scales.values())
        pv_mw, load_mva = {}, {}
        if measured:
            pv_mw = measured_mw(self, settings, measured, "pv")
            present = dict(zip(names, network.buses.load.tolist(), strict=True))
            load_mva = {
                bus: scales[bus] * mva for bus, mva in measured_loads(self, settings, measured, present).items()
            }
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
        return BalancedFeeder(base_mva, Area(feeder.rebased(base_mva / network.base_mva), inverters), pv, loads, notes)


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
