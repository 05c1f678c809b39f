"""A pandapower network as a `Network`. pandapower itself gives the branches' and shunts' admittances."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
from pandapower import ControllerNotConverged, LoadflowNotConverged, auxiliary, pd2ppc, runpp
from pandapower.control import run_control
from pandapower.pypower import idx_bus, idx_gen

from admm_grid.arrays import Array, Complex, Index, concatenate
from admm_grid.errors import ConvergenceError, InputError
from admm_grid.network.demand import load_at
from admm_grid.network.feeder import GRID, connected_graph
from admm_grid.network.model import Branches, Buses, BusName, Generators, Network, line_between
from admm_grid.readers.pandapower.branches import read_branches
from admm_grid.readers.pandapower.checks import check_tables, column, elements, empty_network, table_notes
from admm_grid.readers.pandapower.controllers import read_controllers
from admm_grid.readers.pandapower.geodata import bus_coordinates
from admm_grid.readers.pandapower.inverters import apply_capability_curves, static_generators
from admm_grid.readers.pandapower.loads import OTHER_LOADS, bus_loads, load_shares
from admm_grid.readers.pandapower.options import read_options
from admm_grid.readers.pandapower.profiles import read_profiles, series_controls
from admm_grid.readers.pandapower.storage import read_batteries
from admm_grid.readers.pandapower.switchable import with_switchable
from admm_grid.readers.pandapower.taps import Tap, add_controller, runnable, tap_changers
from admm_grid.wording import listed

# A closed bus-bus switch, in pu. pandapower fuses its buses; here both keep their names.
SWITCH = 1e-10
# Each column's default, and what pandapower fills it with when another bus is given a limit.
VOLTAGE_LIMITS = {"min_vm_pu": (0.9, 0.0), "max_vm_pu": (1.1, 2.0)}
SOLVER = {"algorithm": "nr", "max_iteration": 50, "tolerance_mva": 1e-8, "check_connectivity": True}
SOLVER |= {"numba": False, "lightsim2grid": False}
# In pu: a generator that is this far from its set-point has reached a reactive limit.
OFF_SET_POINT = 1e-9
# How many steps pandapower gives its controllers. A tap with a long way to go gets those on top.
CONTROL_STEPS = 30


class BusPlaces:
    """Each of pandapower's rows is a bus, named after its first bus or `aux N`. The buses fused to those follow."""

    def __init__(self, net: Any, count: int) -> None:
        self.row_of: Index = net._pd2ppc_lookups["bus"].copy()
        self.count = count
        self.table = net.bus[net.bus.in_service & (self.row_of[net.bus.index] < count)]
        rows = self.row_of[self.table.index]
        is_first = np.isin(np.arange(len(rows)), np.unique(rows, return_index=True)[1])
        self.row: Index = np.r_[np.arange(count), rows[~is_first]]
        """For each place, pandapower's row."""
        self.place: Index = np.where(is_first, rows, count + np.cumsum(~is_first) - 1)
        """For each bus of `table`, its place."""
        known = dict(zip(self.place.tolist(), self.table.index.tolist(), strict=True))
        self.names: tuple[BusName, ...] = tuple(known.get(place, f"aux {place}") for place in range(len(self.row)))

    def padded(self, by_row: Any) -> Any:
        return np.pad(by_row, (0, len(self.row) - self.count))

    def spread(self, by_bus: Any, elsewhere: complex) -> Any:
        values = np.full(len(self.row), elsewhere)
        values[self.place] = by_bus
        return values

    def switches(self) -> Branches:
        fused = np.arange(self.count, len(self.row))
        ones = np.ones(len(fused), dtype=complex)
        return Branches(self.row[fused], fused, 1j * SWITCH * ones, 0 * ones, ones, np.full(len(fused), np.inf))

    def listed(self, rows: Index) -> str:
        return listed(self.names[row] for row in rows)


def to_network(net: Any, case: str, switchable: tuple[str, ...] = ()) -> Network:
    """Changes `net`. Buses keep their indices as names; those that no source supplies are left out."""
    check_tables(net, case)
    options, option_notes = read_options(net, case)
    notes = [*table_notes(net), *option_notes, *apply_capability_curves(net, case)]
    series = series_controls(net, case)
    taps, control_notes = _settle_taps(net, options, case, series)
    ppc = _converted(net, options, case)
    places = BusPlaces(net, len(ppc["bus"]))
    if len(dead := net.bus.index[net.bus.in_service].difference(places.table.index)):
        notes.append(f"No source reaches {elements('bus', dead)}: left out, with all that is connected there.")

    rated, switches = read_branches(net, ppc, options, case), places.switches()
    changers, tap_notes = tap_changers(net, taps, rated, places.names)
    sgens = net.sgen[net.sgen.in_service & net.sgen.bus.isin(places.table.index)]
    static = static_generators(net, sgens, places.place[places.table.index.get_indexer(sgens.bus)], options, case)
    table = ppc["gen"].real
    power = (table[:, idx_gen.PG] + 1j * table[:, idx_gen.QG]) / net.sn_mva
    regulating = Generators(table[:, idx_gen.GEN_BUS].astype(np.intp), power, np.zeros(len(table)))
    network = Network(
        case,
        float(net.sn_mva),
        _buses(net, ppc, places, rated.shunt, case),
        concatenate([rated.branches, switches]),
        concatenate([regulating, static.generators]),
        end_currents=np.pad(rated.end_currents, ((0, 0), (0, len(switches.end))), constant_values=np.inf),
        devices=tuple(replace(device, number=len(table) + device.number) for device in static.devices),
        notes=(*notes, *control_notes, *tap_notes, *rated.notes, *static.notes),
        coordinates=bus_coordinates(net),
        lengths_km=_lengths_km(net, places),
        other_load=places.spread(bus_loads(net, places.table.index, OTHER_LOADS), 0j) / net.sn_mva,
        tap_changers=changers,
        settled_taps={tap.control.transformer: int(tap.position) for tap in taps},
    )
    profiles = read_profiles(net, list(series.values()), network)
    network = replace(network, batteries=read_batteries(net, network), profiles=profiles)
    network = with_switchable(network, net, switchable, rated)
    if options["voltage_depend_loads"]:
        network = _with_load_shares(network, net, places)
    return _with_starting_angles(_as_runpp_settles(network, net, places, options))


def _settle_taps(net: Any, options: dict[str, Any], case: str, series: Collection[int]) -> tuple[list[Tap], list[str]]:
    """Let pandapower move the taps, under controllers that are built anew from the data of the network's own."""
    controls, notes = read_controllers(net, case, series)
    if not controls:
        return [], notes
    # A faulty branch gets its own error before it can spoil a power flow.
    read_branches(net, ppc := _converted(net, options, case), options, case)
    before, idle_notes = runnable(net, controls, BusPlaces(net, len(ppc["bus"])).names)
    if not before:
        return [], [*notes, *idle_notes]
    net["controller"] = empty_network().controller.copy()
    for tap in before:
        add_controller(net, tap.control)
    with _solving(case):
        travel = max(tap.highest - tap.lowest for tap in before)
        run_control(net, max_iter=CONTROL_STEPS + int(travel), **SOLVER, **options)
    taps = [Tap(net, tap.control) for tap in before]
    moves = {
        f"{old.control.transformer} from {old.position:g} to {new.position:g}": None
        for old, new in zip(before, taps, strict=True)
        if old.position != new.position
    }
    if moves:
        notes.append(f"At the file's own loads, tap control moves {listed(moves, '', '').strip()}.")
    return taps, [*notes, *idle_notes]


def _lengths_km(net: Any, places: BusPlaces) -> dict[str, float]:
    lines = net.line[
        net.line.in_service & net.line.from_bus.isin(places.table.index) & net.line.to_bus.isin(places.table.index)
    ]
    starts, ends = ([places.names[row] for row in places.row_of[buses]] for buses in (lines.from_bus, lines.to_bus))
    return dict(zip(map(line_between, starts, ends), map(float, lines.length_km), strict=True))


def _converted(net: Any, options: dict[str, Any], case: str) -> dict[str, Any]:
    """pandapower's tables of the buses, branches and generators in service. Its `to_ppc` would ignore the options."""
    net["user_pf_options"] = {}
    try:
        auxiliary._init_runpp_options(net, init="flat", **SOLVER, **options | {"voltage_depend_loads": False})
        return pd2ppc._pd2ppc(net)[1]
    # pandapower reports a faulty network by many kinds of error.
    except Exception as error:
        raise InputError(f"{case}: pandapower cannot convert this network: {error!r}") from None


def _buses(net: Any, ppc: dict[str, Any], places: BusPlaces, branch_shunt: Complex, case: str) -> Buses:
    table, generators = ppc["bus"].real, ppc["gen"].real
    magnitude = table[:, idx_bus.VM].copy()
    magnitude[generators[:, idx_gen.GEN_BUS].astype(np.intp)] = generators[:, idx_gen.VG]
    shunt = (table[:, idx_bus.GS] + 1j * table[:, idx_bus.BS]) / net.sn_mva
    if len(undefined := np.flatnonzero(~np.isfinite(shunt))):
        raise InputError(f"{case}: the shunt at {places.listed(undefined)} is undefined; check its vn_kv and step.")
    v_min, v_max = (_voltage_limit(places, name) for name in VOLTAGE_LIMITS)
    return Buses(
        name=places.names,
        is_source=places.padded(table[:, idx_bus.BUS_TYPE] == idx_bus.REF),
        is_regulated=places.padded(table[:, idx_bus.BUS_TYPE] == idx_bus.PV),
        voltage=(magnitude * np.exp(1j * np.deg2rad(table[:, idx_bus.VA])))[places.row],
        load=places.spread(bus_loads(net, places.table.index), 0j) / net.sn_mva,
        shunt=places.padded(shunt + branch_shunt),
        v_min=v_min,
        v_max=v_max,
    )


def _voltage_limit(places: BusPlaces, name: str) -> Array:
    usual, filler = VOLTAGE_LIMITS[name]
    given = column(places.table, name, usual)
    return places.spread(np.where(given == filler, usual, given), usual)


def _with_load_shares(network: Network, net: Any, places: BusPlaces) -> Network:
    shares, mixed = load_shares(net, places.row_of, places.count, network.name)
    note = (
        "The loads at {} differ in how they follow the voltage. As in runpp, all take one share, whatever their size."
    )
    notes = [note.format(places.listed(mixed))] if len(mixed) else []
    return replace(network, load_shares=shares[places.row] if shares.any() else None, notes=(*network.notes, *notes))


def _as_runpp_settles(network: Network, net: Any, places: BusPlaces, options: dict[str, Any]) -> Network:
    """Add, as fixed generation, what `runpp` gives beyond our model at the file's operating point.

    It takes a gen to its reactive limit, and lets an sgen follow the voltage as the loads of its bus do.
    """
    buses, generators = network.buses, network.generators
    static, follows = np.zeros(places.count, dtype=complex), np.zeros(places.count, dtype=bool)
    rows = np.arange(len(generators.bus)) >= len(net._ppc["gen"])
    if network.load_shares is not None:
        np.add.at(static, places.row[generators.bus[rows]], generators.power[rows])
        follows = (static != 0) & network.load_shares[: places.count].any(axis=1) & ~buses.is_source[: places.count]
    if not (follows.any() or (options["enforce_q_lims"] and buses.is_regulated.any())):
        return network

    voltage, injected = _solved(net, options, network.name)
    is_limited = buses.is_regulated & (abs(abs(voltage[places.row]) - abs(buses.voltage)) > OFF_SET_POINT)
    np.add.at(injected, places.row, load_at(network, np.abs(voltage[places.row])))
    np.subtract.at(injected, places.row[generators.bus], generators.power)
    changed = np.flatnonzero(places.padded(follows) | is_limited)
    remarks = {
        "By enforce_q_lims, generation at {} is at its reactive limit, and stays there.": is_limited,
        "runpp lets the sgens at {} follow the voltage like the loads there. "
        "Here that effect stays as it is at the file's operating point.": follows,
    }
    notes = [note.format(places.listed(np.flatnonzero(where))) for note, where in remarks.items() if where.any()]
    return replace(
        network,
        buses=replace(buses, is_regulated=buses.is_regulated & ~is_limited),
        generators=concatenate([generators, Generators(changed, injected[changed], np.zeros(len(changed)))]),
        notes=(*network.notes, *notes),
    )


def _solved(net: Any, options: dict[str, Any], case: str) -> tuple[Complex, Complex]:
    """The voltage and the injected power of each row."""
    with _solving(case):
        runpp(net, **SOLVER, **options)
    voltage, y_bus = net._ppc["internal"]["V"], net._ppc["internal"]["Ybus"]
    return voltage, voltage * np.conj(y_bus @ voltage)


@contextmanager
def _solving(case: str) -> Iterator[None]:
    try:
        yield
    except ControllerNotConverged:
        raise ConvergenceError(
            f"{case}: its tap controllers never come to rest. Make each band from vm_lower_pu to vm_upper_pu "
            "wider than one step of its tap, or take the controller out of service."
        ) from None
    except LoadflowNotConverged:
        raise ConvergenceError(
            f"{case}: pandapower's power flow did not converge; the load may be too heavy."
        ) from None
    except Exception as error:
        raise InputError(f"{case}: pandapower cannot solve this network: {error!r}") from None


def _with_starting_angles(network: Network) -> Network:
    """Behind a Dyn5 transformer a flat start is 150° off, from where Newton's method does not converge."""
    graph, branches, angle = connected_graph(network), network.branches, np.angle(network.buses.voltage)
    for above, bus in nx.bfs_edges(graph, GRID):
        if above != GRID:
            branch = graph.edges[above, bus]["branches"][0]
            angle[bus] = angle[above] + np.angle(branches.tap[branch]) * (-1 if branches.end[branch] == bus else 1)
    return replace(network, buses=replace(network.buses, voltage=np.abs(network.buses.voltage) * np.exp(1j * angle)))
