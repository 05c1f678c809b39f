"""A pandapower network, through pandapower's own conversion to buses and branches."""

import copy
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from admm_grid.arrays import Array, Index, concatenate
from admm_grid.errors import InputError
from admm_grid.network.feeder import GRID, connected_graph
from admm_grid.network.model import Branches, Buses, BusName, Generators, Network
from admm_grid.readers.matpower.columns import BRANCH
from admm_grid.readers.matpower.convert import to_network
from admm_grid.readers.matpower.matfile import as_tables

RATED = ("line", "trafo", "trafo3w")
UNSUPPORTED = ("dcline", "svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar")
# A closed bus-bus switch, in pu. pandapower fuses its buses; here both keep their names.
SWITCH = 1e-10
# A static generator with no sn_mva gets the rating that allows this power factor.
USUAL_POWER_FACTOR = 0.9
USUAL_LIMITS = {"min_vm_pu": 0.9, "max_vm_pu": 1.1}


def is_pandapower(value: object) -> bool:
    return any(kind.__name__ == "pandapowerNet" for kind in type(value).__mro__)


def pandapower_name(net: Any) -> str:
    return str(net.name or "pandapower network")


def read_pandapower(given: Any) -> Network:
    """Buses keep their indices as names. Those that no source supplies are left out, as pandapower leaves them."""
    name, net = pandapower_name(given), copy.deepcopy(given)
    _refuse_unsupported(net, name)
    static = net.sgen[net.sgen.in_service].copy()
    ppc, row_of = _converted(net, name)
    if "branch_r_asym" in ppc or "branch_x_asym" in ppc:
        raise InputError(f"{name}: an impedance differs by direction (rft_pu and rtf_pu), which is not supported.")
    tables = {"baseMVA": ppc["baseMVA"]} | {table: ppc[table].real for table in ("bus", "gen", "branch")}
    network = to_network(as_tables(Path(name), tables), name)

    # MATPOWER's columns hold neither iron losses nor a transformer's unequal halves.
    shunt, branches = network.buses.shunt.copy(), network.branches
    np.add.at(shunt, branches.end, (ppc.get("branch_g_asym", 0) + 1j * ppc.get("branch_b_asym", 0)) / 2)
    network = replace(
        network,
        buses=replace(network.buses, shunt=shunt),
        branches=replace(branches, charging=branches.charging + ppc.get("branch_g", 0)),
    )
    supplied = net.bus[net.bus.in_service & (row_of[net.bus.index] < len(shunt))]
    network = _named(_with_starting_angles(network), supplied, row_of[supplied.index])
    return _with_static_generators(network, static[static.bus.isin(supplied.index)])


def _refuse_unsupported(net: Any, name: str) -> None:
    for kind in UNSUPPORTED:
        if kind in net and len(net[kind]) and net[kind].in_service.any():
            raise InputError(f"{name}: its {kind} elements are not supported; take them out of service.")
    if net.load[net.load.in_service].filter(regex="^const_").fillna(0).to_numpy().any():
        raise InputError(f"{name}: loads with a constant-impedance or constant-current share are not supported.")


def _converted(net: Any, name: str) -> tuple[dict[str, Any], Index]:
    """The tables without the static generators, and each bus's row in them."""
    from pandapower.converter.pypower import to_ppc

    net.sgen["in_service"] = False
    for kind in RATED:
        # Without this column pandapower makes up a rating.
        net[kind]["max_loading_percent"] = _column(net[kind], "max_loading_percent", 100.0)
    try:
        with warnings.catch_warnings(action="ignore"):
            ppc = to_ppc(net, init="flat", mode="pf")
    # pandapower reports a faulty network by many kinds of error.
    except Exception as error:
        raise InputError(f"{name}: pandapower cannot convert this network: {error!r}") from None
    lookups, kept = net._pd2ppc_lookups, np.flatnonzero(ppc["internal"]["branch_is"])
    for kind, (first, last) in lookups["branch"].items():
        if kind not in RATED:
            ppc["branch"][(first <= kept) & (kept < last), BRANCH["RATE_A"] - 1] = 0.0
    return ppc, lookups["bus"]


def _column(table: Any, name: str, default: float) -> Array:
    return np.nan_to_num(table[name].to_numpy(float), nan=default) if name in table else np.full(len(table), default)


def _with_starting_angles(network: Network) -> Network:
    """Behind a Dyn5 transformer a flat start is 150° off, from where Newton's method does not converge."""
    import networkx as nx

    graph, branches, angle = connected_graph(network), network.branches, np.angle(network.buses.voltage)
    for above, bus in nx.bfs_edges(graph, GRID):
        if above != GRID:
            branch = graph.edges[above, bus]["branches"][0]
            angle[bus] = angle[above] + np.angle(branches.tap[branch]) * (-1 if branches.end[branch] == bus else 1)
    return replace(network, buses=replace(network.buses, voltage=np.abs(network.buses.voltage) * np.exp(1j * angle)))


def _named(network: Network, table: Any, rows: Index) -> Network:
    """A row takes the name of its first bus, and the others hang from it. Rows that pandapower added are `aux N`."""
    buses, count = network.buses, len(network.buses.name)
    is_first = np.isin(np.arange(len(rows)), np.unique(rows, return_index=True)[1])
    fused = rows[~is_first]
    place = np.where(is_first, rows, count + np.cumsum(~is_first) - 1)
    known = dict(zip(place.tolist(), table.index.tolist(), strict=True))
    names: list[BusName] = [known.get(row, f"aux {row}") for row in range(count + len(fused))]
    v_min, v_max = (np.full(len(names), usual) for usual in USUAL_LIMITS.values())
    v_min[place], v_max[place] = (_column(table, *limit) for limit in USUAL_LIMITS.items())

    def padded(values: Any) -> Any:
        return np.pad(values, (0, len(fused)))

    held, voltage = map(padded, (buses.is_source, buses.is_regulated)), np.r_[buses.voltage, buses.voltage[fused]]
    ones = np.ones(len(fused), dtype=complex)
    switches = Branches(fused, place[~is_first], 1j * SWITCH * ones, 0 * ones, ones, np.full(len(fused), np.inf))
    buses = Buses(tuple(names), *held, voltage, padded(buses.load), padded(buses.shunt), v_min, v_max)  # type: ignore[call-arg]
    return replace(network, buses=buses, branches=concatenate([network.branches, switches]))


def _with_static_generators(network: Network, table: Any) -> Network:
    own, place = network.generators, {name: row for row, name in enumerate(network.buses.name)}
    power = ((table.p_mw + 1j * table.q_mvar) * table.scaling).to_numpy(complex)
    rating = _column(table, "sn_mva", 0.0)
    rating = np.where(rating > 0, rating, np.abs(table.p_mw.to_numpy(float)) / USUAL_POWER_FACTOR) * (power.real >= 0)
    at = np.array([place[bus] for bus in table.bus], dtype=np.intp)
    static = Generators(at, power / network.base_mva, np.maximum(rating, power.real) / network.base_mva)
    return replace(network, generators=concatenate([own, static]))
