"""A study's unbalanced feeder and inverters in the solver's units."""

from dataclasses import dataclass, replace

import numpy as np

from admm_grid.arrays import Array, Complex, concatenate
from admm_grid.dispatch.partition import Division, cut_phase_areas, divide_phases
from admm_grid.dispatch.settings import Partition
from admm_grid.errors import InputError
from admm_grid.network.circuit import Circuit, Legs
from admm_grid.network.connections import Connections, leg_ends
from admm_grid.network.inverters import Inverters, make_inverters
from admm_grid.network.model import BusName
from admm_grid.network.phases import Loads, Nodes, PhaseArea, make_phase_area
from admm_grid.network.region import PhaseRegion
from admm_grid.network.settings import InverterSettings
from admm_grid.powerflow.loads import constant_power
from admm_grid.powerflow.unbalance import three_phase_buses
from admm_grid.risk.measured import Measured
from admm_grid.study.plant import limit_voltages, measured_loads, power_base
from admm_grid.study.samples import measured_mw, planning_draw
from admm_grid.study.settings import StudySettings
from admm_grid.wording import listed
from agents.tree import Tree


@dataclass(frozen=True)
class PhasePlant:
    """What `Plant` is to a balanced feeder."""

    base_mva: float
    area: PhaseArea
    measured_pv: dict[BusName, Array]
    measured_load: dict[BusName, Complex]
    notes: list[str]

    @property
    def feeder(self) -> Nodes:
        return self.area.feeder

    @property
    def inverters(self) -> Inverters:
        return self.area.inverters

    def divide(self, partition: Partition) -> Division:
        return divide_phases(self.feeder, self.inverters.bus, partition)

    def region(self, tree: Tree, division: Division) -> PhaseRegion:
        return PhaseRegion(tree, cut_phase_areas(self.area, division))

    def whole(self) -> PhaseRegion:
        return PhaseRegion.whole(self.area)

    def under(self, load: Complex, pv: Array) -> "PhasePlant":
        loads, inverters = replace(self.area.loads, power=load), replace(self.inverters, forecast=pv)
        return replace(self, area=replace(self.area, loads=loads, inverters=inverters))


def make_phase_plant(circuit: Circuit, settings: StudySettings, measured: Measured | None) -> PhasePlant:
    chosen, units = settings.network, settings.inverter
    places = {unit.bus for unit in units}
    replaced = [system for system, (place, _) in Connections(circuit).pv_systems().items() if place in places]
    bus_of = np.zeros(len(circuit.loads), dtype=np.intp)
    bus_of[circuit.legs.load] = circuit.node_bus[circuit.legs.start]
    is_load = np.array([name.startswith("load.") for name in circuit.loads], dtype=bool)
    mva = circuit.load_power / 1e6 * np.where(is_load, chosen.load_scale, 1.0)
    mva[replaced] = 0.0

    # A load measured at an inverter is a house's own, and joins the file's loads there.
    present: dict[BusName, complex] = dict(zip(circuit.loads, circuit.load_power.tolist(), strict=True))
    series = measured_loads(circuit, settings, measured, present) if measured else {}
    houses = [unit for unit in units if unit.bus in series]
    names = [*circuit.loads, *(house.bus for house in houses)]
    buses = [*(circuit.buses[bus] for bus in bus_of), *(str(house.bus).partition(".")[0] for house in houses)]
    scales = np.array([chosen.bus_load_scale.get(bus, 1.0) for bus in buses])
    mva = np.r_[mva * np.where(is_load, scales[: len(mva)], 1.0), np.zeros(len(houses))]
    rows = planning_draw(settings, measured, len(circuit.node_bus)).rows
    for load, name in enumerate(names):
        if name in series:
            series[name] = scales[load] * series[name]
            mva[load] = series[name][rows].mean()

    base = power_base(mva[mva.real > 0], settings)
    area = make_phase_area(circuit, 1e6 * base)
    house_legs = _legs(houses, area.feeder)
    area = replace(
        area,
        feeder=limit_voltages(area.feeder, chosen, circuit.name),
        loads=Loads(np.array(names, dtype=object), mva / base),
        load_legs=concatenate([area.load_legs, replace(house_legs, load=len(circuit.loads) + house_legs.load)]),
        inverters=make_inverters(units, area.feeder.name, base),
        inverter_legs=_legs(units, area.feeder),
    )
    if settings.solver.objective == "vuf" and not len(three_phase_buses(area.feeder)):
        raise InputError(f"{circuit.name}: no bus but the source has three phases, so there is no VUF to minimise.")
    notes = list(circuit.notes)
    if replaced:
        notes.append(f"The study's inverters replace {listed((circuit.loads[n] for n in replaced), 'the', 'the')}.")
    pv = measured_mw(circuit, settings, measured, "pv") if measured else {}
    pv, loads = {at: mw / base for at, mw in pv.items()}, {at: mva / base for at, mva in series.items()}
    return PhasePlant(base, area, pv, loads, notes)


def _legs(units: list[InverterSettings], nodes: Nodes) -> Legs:
    """Constant power, shared equally among the legs of each connection."""
    index = {name: node for node, name in enumerate(nodes.name)}
    ends = [leg_ends(str(unit.bus), unit.connection == "delta", index) for unit in units]
    counts = np.array([len(each) for each in ends], dtype=np.intp)
    start, end = np.array([leg for each in ends for leg in each], dtype=np.intp).reshape(-1, 2).T
    load = np.repeat(np.arange(len(units)), counts)
    # Any rated voltage gives the same power. With 2 pu, no connection's admittance in the matrix is too large.
    return Legs(load, start, end, 1 / counts[load], np.full(len(load), 2.0), *constant_power(len(load)))
