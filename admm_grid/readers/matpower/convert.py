"""Checks the raw tables of a case and turns them into a network, by the rules of MATPOWER's `runpf`."""

import numpy as np

from admm_grid.arrays import Array, Complex, Index
from admm_grid.errors import InputError
from admm_grid.network.model import Branches, Buses, Generators, Network
from admm_grid.readers.matpower.columns import BRANCH, BUS, BUS_TYPES, GEN
from admm_grid.readers.matpower.operating import to_operating
from admm_grid.readers.matpower.program import CaseTables
from admm_grid.readers.matpower.rows import MAX_MAGNITUDE, CheckedTable, checked_rows, place

MAX_BUSES = 100_000


def to_network(tables: CaseTables, name: str, for_opf: bool = False) -> Network:
    base_mva = _base_mva(tables)
    bus = checked_rows(tables.path, "bus", tables.bus, BUS, "VMIN")
    gen = checked_rows(tables.path, "gen", tables.gen, GEN, "GEN_STATUS")
    branch = checked_rows(tables.path, "branch", tables.branch, BRANCH, "BR_STATUS")
    _check_buses(bus)
    for rows, column in ((gen, "GEN_BUS"), (branch, "F_BUS"), (branch, "T_BUS")):
        rows.refuse(~np.isin(rows[column], bus["BUS_I"]), column, "the bus table has no such bus")
    branch.refuse(~np.isin(branch["BR_STATUS"], (0, 1)), "BR_STATUS", "expected 1 (in service) or 0 (open)")

    bus = bus.where(bus["BUS_TYPE"] != BUS_TYPES["NONE"])
    numbers = bus["BUS_I"]
    running = (gen["GEN_STATUS"] > 0) & np.isin(gen["GEN_BUS"], numbers)
    gen = gen.where(running)
    connected = np.isin(branch["F_BUS"], numbers) & np.isin(branch["T_BUS"], numbers)
    branch = branch.where((branch["BR_STATUS"] == 1) & connected)
    generators = Generators(
        _positions(numbers, gen["GEN_BUS"]), gen.complex("PG", "QG", base_mva), np.zeros(running.sum())
    )
    buses = _buses(bus, gen, generators.bus, base_mva)
    operating = to_operating(tables, running, branch, base_mva) if for_opf else None
    return Network(name, base_mva, buses, _branches(branch, numbers, base_mva), generators, operating)


def _base_mva(tables: CaseTables) -> float:
    values, lines = tables.base_mva
    if values.size != 1 or not 1 / MAX_MAGNITUDE < values.item() < MAX_MAGNITUDE:
        where = f", {place(lines[0])}" if lines.size else ""
        raise InputError(f"{tables.path}{where}: baseMVA must be one positive, finite number")
    return float(values.item())


def _check_buses(bus: CheckedTable) -> None:
    if not len(bus.lines):
        raise InputError(f"{bus.path}: the bus table is empty")
    if len(bus.lines) > MAX_BUSES:
        raise InputError(f"{bus.path}: the case has {len(bus.lines):,} buses; the limit is {MAX_BUSES:,}")
    numbers = bus["BUS_I"]
    bus.refuse((numbers < 0) | (numbers != np.floor(numbers)), "BUS_I", "expected a whole number, not negative")
    first = _positions(numbers, numbers)
    repeated = first != np.arange(len(numbers))
    bus.refuse(repeated, "BUS_I", f"{place(bus.lines[first[repeated.argmax()]])} already defines this bus")
    known = np.isin(bus["BUS_TYPE"], list(BUS_TYPES.values()))
    bus.refuse(~known, "BUS_TYPE", "expected 1 (load), 2 (regulated), 3 (source) or 4 (isolated)")
    if (isolated := bus["BUS_TYPE"] == BUS_TYPES["NONE"]).all():
        bus.refuse(isolated, "BUS_TYPE", "every bus is isolated, and a case needs a source (type 3)")


def _positions(numbers: Array, wanted: Array) -> Index:
    """The first position of each wanted bus number."""
    order = np.argsort(numbers, kind="stable")
    return order[np.searchsorted(numbers[order], wanted)]


def _buses(bus: CheckedTable, gen: CheckedTable, gen_bus: Index, base_mva: float) -> Buses:
    kind = bus["BUS_TYPE"]
    has_generator = np.isin(np.arange(len(kind)), gen_bus)
    is_source = (kind == BUS_TYPES["REF"]) & has_generator
    is_regulated = (kind == BUS_TYPES["PV"]) & has_generator
    if not is_source.any():
        if not is_regulated.any():
            bus.refuse(
                kind == BUS_TYPES["REF"], "BUS_TYPE", "this source needs a generator in service in the gen table"
            )
            bus.refuse(kind > 0, "BUS_TYPE", "no bus is a source, so give one of them type 3 and a generator")
        # MATPOWER lets the first regulated bus stand in.
        stand_in = is_regulated.argmax()
        is_source[stand_in], is_regulated[stand_in] = True, False
    v_min, v_max = bus.limit("VMIN"), bus.limit("VMAX")
    bus.refuse(v_min > v_max, "VMIN", "it must not be above VMAX, the column before it")
    return Buses(
        name=tuple(bus["BUS_I"].astype(np.int64).tolist()),
        is_source=is_source,
        is_regulated=is_regulated,
        voltage=_voltages(bus, gen.where((is_source | is_regulated)[gen_bus])),
        load=bus.complex("PD", "QD", base_mva),
        shunt=bus.complex("GS", "BS", base_mva),
        v_min=v_min,
        v_max=v_max,
    )


def _voltages(bus: CheckedTable, regulating: CheckedTable) -> Complex:
    """A generator's VG overrides its bus's VM; of several on one bus, the last counts."""
    regulating.refuse(regulating["VG"] <= 0, "VG", "expected a positive voltage in per unit")
    magnitude = np.where(bus["VM"] > 0, bus["VM"], 1.0)
    for position, set_point in zip(_positions(bus["BUS_I"], regulating["GEN_BUS"]), regulating["VG"], strict=True):
        magnitude[position] = set_point
    return magnitude * np.exp(1j * np.deg2rad(bus["VA"]))


def _branches(branch: CheckedTable, numbers: Array, base_mva: float) -> Branches:
    impedance, ratio, rating = branch.complex("BR_R", "BR_X"), branch["TAP"], branch.limit("RATE_A")
    branch.refuse(branch["F_BUS"] == branch["T_BUS"], "T_BUS", "the branch starts and ends at the same bus")
    branch.refuse(
        np.abs(impedance) < 1 / MAX_MAGNITUDE,
        "BR_X",
        "the branch has zero impedance; give it a small one, such as 1e-6 pu, or merge its buses",
    )
    branch.refuse((ratio != 0) & (ratio < 1 / MAX_MAGNITUDE), "TAP", "expected a positive ratio, or 0 for a line")
    branch.refuse(rating < 0, "RATE_A", "expected a positive rating, or 0 for no limit")
    return Branches(
        start=_positions(numbers, branch["F_BUS"]),
        end=_positions(numbers, branch["T_BUS"]),
        impedance=impedance,
        charging=np.asarray(1j * branch["BR_B"], np.complex128),
        tap=np.where(ratio == 0, 1.0, ratio) * np.exp(1j * np.deg2rad(branch["SHIFT"])),
        rating=np.where((rating == 0) | (rating >= MAX_MAGNITUDE), np.inf, rating) / base_mva,
    )
