"""A balanced network as a study's case."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from admm_grid.arrays import Array, Complex, placement
from admm_grid.dispatch.balanced.feeder import BalancedFeeder
from admm_grid.dispatch.feeder import PerUnitFeeder
from admm_grid.dispatch.objectives import needs_phases
from admm_grid.dispatch.settings import SolverSettings
from admm_grid.dispatch.unbalanced.feeder import UnbalancedFeeder
from admm_grid.errors import ConvergenceError, InputError
from admm_grid.network.circuit import GROUND, Legs, constant_legs
from admm_grid.network.demand import load_at
from admm_grid.network.feeder import Feeder, MeshedError, make_feeder
from admm_grid.network.hosted import Area
from admm_grid.network.inverters import make_inverters
from admm_grid.network.model import BusName, Device, Network
from admm_grid.network.one_line import one_line_area
from admm_grid.network.phases import Nodes
from admm_grid.network.settings import InverterSettings
from admm_grid.powerflow.cases import PowerFlow, balanced_flow
from admm_grid.risk.measured import MeasuredTable
from admm_grid.study.case import OwnInverter, limit_voltages, power_base, replaced_devices
from admm_grid.study.columns import measured_loads, measured_pv
from admm_grid.study.document import SettingError
from admm_grid.study.samples import forecast_rows
from admm_grid.study.settings import StudySettings
from admm_grid.study.siting import bus_stiffness
from admm_grid.wording import listed


class BalancedCase:
    def __init__(self, network: Network) -> None:
        self.network, self.name, self.size = network, network.name, len(network.buses.name)
        self.buses = {str(bus).lower(): bus for bus in network.buses.name}

    def refusal(self, solver: SolverSettings) -> tuple[str, str] | None:
        cause = f"{self.name} is balanced, so it has no VUF to minimise; that takes an OpenDSS feeder."
        return ("objective", cause) if needs_phases(solver.objective) else None

    def place(self, bus: BusName, phase: int | str | None, connection: str) -> BusName:
        if phase is not None:
            raise LookupError(f"{self.name} is balanced, so an inverter there has no phase.")
        if str(bus).lower() not in self.buses:
            raise LookupError(f"there is no bus {bus} in {self.name}.")
        return self.buses[str(bus).lower()]

    def own_inverters(self) -> list[OwnInverter]:
        generators, base, names = self.network.generators, self.network.base_mva, self.network.buses.name
        mva, mw = base * generators.pv_rating, base * generators.power.real
        devices = {n: Device(f"generator {n}", n, {}) for n in np.flatnonzero(mva).tolist()}
        devices |= {device.number: device for device in self.network.devices}
        return [OwnInverter(device, names[generators.bus[n]], "wye", mva[n], mw[n]) for n, device in devices.items()]

    def loads_kw(self) -> dict[tuple[BusName, str], float]:
        buses = self.network.buses
        kw = np.where(buses.is_source, 0.0, 1000 * self.network.base_mva * buses.load.real)
        return {(bus, "wye"): load for bus, load in zip(buses.name, kw.tolist(), strict=True) if load > 0}

    def stiffness(self, places: list[tuple[BusName, str]]) -> Array:
        return bus_stiffness(self.network, places)

    def column_names(self, inverters: Sequence[BusName], kind: str) -> dict[BusName, list[str]]:
        return {bus: [str(bus)] for bus in self.buses.values()}

    def loads_at(self, buses: Collection[BusName], inverters: Sequence[BusName]) -> dict[BusName, dict[BusName, float]]:
        return {bus: {bus: 1.0} for bus in buses}

    def legs(self, units: list[InverterSettings], feeder: Feeder | Nodes) -> Legs:
        row = {name: place for place, name in enumerate(feeder.name)}
        return constant_legs([[(row[unit.bus], GROUND)] for unit in units])

    def power_flow(self) -> PowerFlow:
        return balanced_flow(self.network)

    def per_unit(self, settings: StudySettings, measured: MeasuredTable | None) -> PerUnitFeeder:
        """A radial feeder with loads of constant power, fixed taps and built-in objectives has the quicker model."""
        network, series = self._as_studied(settings, measured)
        feeder, (generation, notes) = _radial(network, settings), _fixed_generation(network)
        base_mva, chosen = power_base(network.buses.load * network.base_mva, settings), settings.network
        pv = {n: mw / base_mva for n, mw in measured_pv(self, settings, measured).items()} if measured else {}
        loads, notes = {bus: mva / base_mva for bus, mva in series.items()}, [*network.notes, *notes]
        if feeder:
            if network.tap_changers:
                notes.append("The linear model holds the taps where their controls leave them at the file's own loads.")
            feeder = limit_voltages(replace(feeder, generation=generation[feeder.number]), chosen, self.name)
            inverters = make_inverters(settings.inverter, feeder.name, base_mva)
            return BalancedFeeder(
                base_mva, Area(feeder.rebased(base_mva / network.base_mva), inverters), pv, loads, notes
            )
        area = one_line_area(network, generation, base_mva)
        inverters = make_inverters(settings.inverter, area.feeder.name, base_mva)
        legs = self.legs(settings.inverter, area.feeder)
        area = replace(
            area, feeder=limit_voltages(area.feeder, chosen, self.name), inverters=inverters, inverter_legs=legs
        )
        return UnbalancedFeeder(base_mva, area, pv, loads, notes)

    def _as_studied(
        self, settings: StudySettings, measured: MeasuredTable | None
    ) -> tuple[Network, dict[BusName, Complex]]:
        """With the study's loads and ratings, and without the generators that it replaces; and the measured loads."""
        network, chosen, names = self.network, settings.network, self.network.buses.name
        scales = {bus: chosen.bus_load_scale.get(str(bus), 1.0) for bus in names}
        load, series = network.buses.load * chosen.load_scale * list(scales.values()), {}
        if measured:
            other = np.zeros_like(load) if network.other_load is None else network.other_load
            present = dict(zip(names, (network.buses.load - other).tolist(), strict=True))
            rows = forecast_rows(settings, measured, len(names))
            for bus, mva in measured_loads(self, settings, measured, present).items():
                at = names.index(bus)
                series[bus] = scales[bus] * (mva + chosen.load_scale * network.base_mva * other[at])
                load[at] = series[bus][rows].mean() / network.base_mva
        power = network.generators.power.copy()
        power[[device.number for device in replaced_devices(self, settings.inverter)]] = 0.0
        network = replace(
            network, buses=replace(network.buses, load=load), generators=replace(network.generators, power=power)
        )
        if not chosen.line_limits:
            unrated = replace(network.branches, rating=np.full_like(network.branches.rating, np.inf))
            network = replace(network, branches=unrated, end_currents=None)
        return network, series


def _radial(network: Network, settings: StudySettings) -> Feeder | None:
    """Raises `MeshedError` for a grid: one with loops, and with generators that regulate voltage."""
    try:
        feeder, unlike = make_feeder(network), f"{network.name}: some loads depend on the voltage."
        if settings.solver.has_own_functions:
            unlike = "The study has an objective or a limit of your own."
        elif network.is_switched and settings.network.regulators == "optimised":
            unlike = "The study optimises taps or shunts."
        elif network.load_shares is None and not (network.tap_changers and settings.solver.model == "ac"):
            return feeder
    except MeshedError as loop:
        if (network.buses.is_regulated & ~network.buses.is_source).any():
            raise MeshedError(
                f"{loop} With generators that regulate voltage it is a grid: add a [transmission] table."
            ) from None
        unlike = str(loop)
    if settings.solver.model != "ac":
        raise SettingError(("solver", "model"), f'{unlike} The linear model cannot take that; use solver.model = "ac".')
    return None


def _fixed_generation(network: Network) -> tuple[Complex, list[str]]:
    """By bus. A generator that regulates voltage is held at the reactive power that it gives without the inverters."""
    buses, generators = network.buses, network.generators
    generation = np.where(buses.is_source, 0, placement(generators.bus, len(buses.name)) @ generators.power)
    if not (regulated := buses.is_regulated & ~buses.is_source).any():
        return generation, []
    from admm_grid.powerflow.newton import injections, newton

    try:
        voltage = newton(network)
    except ConvergenceError as error:
        raise InputError(f"{error} The output of its regulating generators is therefore unknown.") from None
    places = listed(np.array(buses.name, dtype=object)[regulated])
    note = f"Generation at {places} is held at its base-case output; it does not regulate voltage."
    return np.where(regulated, injections(network, voltage) + load_at(network, np.abs(voltage)), generation), [note]
