"""An OpenDSS circuit as a study's case."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from admm_grid.arrays import Array, concatenate
from admm_grid.dispatch.objectives import needs_phases
from admm_grid.dispatch.settings import SolverSettings
from admm_grid.dispatch.unbalanced.feeder import UnbalancedFeeder
from admm_grid.errors import InputError
from admm_grid.network.circuit import Circuit, Legs, constant_legs
from admm_grid.network.connections import Connections, leg_ends
from admm_grid.network.feeder import Feeder
from admm_grid.network.inverters import make_inverters
from admm_grid.network.model import BusName, Device
from admm_grid.network.ordering import make_phase_area
from admm_grid.network.phases import Loads, Nodes
from admm_grid.network.settings import InverterSettings
from admm_grid.powerflow.cases import PowerFlow, unbalanced_flow
from admm_grid.powerflow.unbalance import three_phase_buses
from admm_grid.risk.measured import MeasuredTable
from admm_grid.study.case import OwnInverter, limit_voltages, power_base, replaced_devices
from admm_grid.study.columns import measured_loads, measured_pv
from admm_grid.study.samples import forecast_rows
from admm_grid.study.settings import StudySettings
from admm_grid.study.siting import nodal_stiffness
from admm_grid.wording import listed


class UnbalancedCase:
    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self.name, self.size = circuit, circuit.name, len(circuit.node_bus)
        self.buses: dict[str, BusName] = {bus: bus for bus in circuit.buses}
        self._connections = Connections(circuit)

    def refusal(self, solver: SolverSettings) -> tuple[str, str] | None:
        return None if solver.model == "ac" else ("model", 'an unbalanced feeder needs solver.model = "ac".')

    def place(self, bus: BusName, phase: int | str | None, connection: str) -> BusName:
        return self._connections.spell(bus, phase, connection)

    def own_inverters(self) -> list[OwnInverter]:
        mva, mw = self.circuit.pv_rating / 1e6, -self.circuit.load_power.real / 1e6
        devices = {device.number: device for device in self.circuit.devices}
        return [
            OwnInverter(devices.get(load, Device(self.circuit.loads[load], load, {})), *where, mva[load], mw[load])
            for load, where in self._connections.pv_systems().items()
        ]

    def loads_kw(self) -> dict[tuple[BusName, str], float]:
        return self._connections.loads_kw()

    def stiffness(self, places: list[tuple[BusName, str]]) -> Array:
        return nodal_stiffness(self.circuit, places)

    def column_names(self, inverters: Sequence[BusName], kind: str) -> dict[BusName, list[str]]:
        if kind == "pv":
            return {place: [str(place), _bus_of(place)] for place in inverters}
        loads = {load: [load, load.removeprefix("load.")] for load in self.circuit.loads if load.startswith("load.")}
        return {place: [str(place)] for place in inverters} | loads

    def loads_at(self, buses: Collection[BusName], inverters: Sequence[BusName]) -> dict[BusName, dict[BusName, float]]:
        """Where the file has none, new ones: on the inverters' connections, or else on all the bus's phases."""
        circuit, found = self.circuit, {bus: dict[BusName, float]() for bus in buses}
        for name, at, watts in zip(circuit.loads, self._load_buses(), circuit.load_power.real.tolist(), strict=True):
            if at in found and name.startswith("load.") and watts >= 0:
                found[at][name] = watts
        for bus, loads in found.items():
            if not loads:
                places = [place for place in inverters if _bus_of(place) == bus]
                with suppress(LookupError):
                    loads.update(dict.fromkeys(places or [self.place(bus, None, "wye")], 1.0))
        return found

    def _load_buses(self) -> list[str]:
        circuit, number = self.circuit, np.zeros(len(self.circuit.loads), dtype=np.intp)
        number[circuit.legs.load] = circuit.node_bus[circuit.legs.start]
        return [circuit.buses[bus] for bus in number]

    def legs(self, units: list[InverterSettings], feeder: Feeder | Nodes) -> Legs:
        index = {name: node for node, name in enumerate(feeder.name)}
        return constant_legs([leg_ends(str(unit.bus), self._connections.modelled(unit), index) for unit in units])

    def power_flow(self) -> PowerFlow:
        return unbalanced_flow(self.circuit)

    def per_unit(self, settings: StudySettings, measured: MeasuredTable | None) -> UnbalancedFeeder:
        circuit = self.circuit
        chosen, units = settings.network, settings.inverter
        replaced = [device.number for device in replaced_devices(self, units)]
        is_load = np.array([name.startswith("load.") for name in circuit.loads], dtype=bool)
        mva = circuit.load_power / 1e6 * np.where(is_load, chosen.load_scale, 1.0)
        mva[replaced] = 0.0

        # A load measured at an inverter's place, or at a bus without any, is a new one: a house's own.
        present: dict[BusName, complex] = dict(zip(circuit.loads, circuit.load_power.tolist(), strict=True))
        series = measured_loads(self, settings, measured, present) if measured else {}
        beside = {unit.bus: unit for unit in units if unit.bus in series}
        bare = [InverterSettings(bus=at, rating_mva=0.0) for at in series if at not in present and at not in beside]
        houses = [*beside.values(), *bare]
        names = [*circuit.loads, *(house.bus for house in houses)]
        buses = [*self._load_buses(), *(_bus_of(house.bus) for house in houses)]
        scales = np.array([chosen.bus_load_scale.get(bus, 1.0) for bus in buses])
        mva = np.r_[mva * np.where(is_load, scales[: len(mva)], 1.0), np.zeros(len(houses))]
        rows = forecast_rows(settings, measured, len(circuit.node_bus)) if measured else None
        for load, name in enumerate(names):
            if name in series:
                series[name] = scales[load] * series[name]
                mva[load] = series[name][rows].mean()

        base = power_base(mva[mva.real > 0], settings)
        area = make_phase_area(circuit, 1e6 * base)
        house_legs = self.legs(houses, area.feeder)
        area = replace(
            area,
            feeder=limit_voltages(area.feeder, chosen, circuit.name),
            loads=Loads(np.array(names, dtype=object), mva / base),
            load_legs=concatenate([area.load_legs, replace(house_legs, load=len(circuit.loads) + house_legs.load)]),
            inverters=make_inverters(units, area.feeder.name, base),
            inverter_legs=self.legs(units, area.feeder),
        )
        if needs_phases(settings.solver.objective) and not len(three_phase_buses(area.feeder)):
            raise InputError(f"{circuit.name}: no bus but the source has three phases, so there is no VUF to minimise.")
        notes = list(circuit.notes)
        if replaced:
            notes.append(f"The study's inverters replace {listed((circuit.loads[n] for n in replaced), 'the', 'the')}.")
        if floating := [unit.bus for unit in units if self._connections.modelled(unit) != unit.connection]:
            places = listed(floating, "the inverter at", "the inverters at")
            notes.append(f"No current can return through ground from {places}, so the connection is taken as delta.")
        pv = measured_pv(self, settings, measured) if measured else {}
        pv, loads = {at: mw / base for at, mw in pv.items()}, {at: mva / base for at, mva in series.items()}
        if chosen.current_limits:
            return UnbalancedFeeder(base, area, pv, loads, notes)
        return UnbalancedFeeder(base, area.unrated(), pv, loads, notes, (area.lines, area.line_meters))


def _bus_of(place: BusName) -> str:
    return str(place).partition(".")[0]
