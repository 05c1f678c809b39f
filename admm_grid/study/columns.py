"""Which column of a measured table feeds each inverter and each load of a feeder."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.network.model import BusName
from admm_grid.network.settings import InverterSettings
from admm_grid.risk.measured import MeasuredTable
from admm_grid.study.case import FeederCase
from admm_grid.study.settings import StudySettings
from admm_grid.tables.table import normalised

Taker = TypeVar("Taker")


class Share(NamedTuple):
    """A part of the column of a site."""

    site: str
    fraction: float = 1.0


def pv_sites(case: FeederCase, units: Sequence[InverterSettings]) -> list[list[str]]:
    """What a table may call each inverter. The first that has a column counts."""
    names = case.column_names([unit.bus for unit in units], "pv")
    return [[normalised(name) for name in (unit.profile, *names[unit.bus]) if name] for unit in units]


def load_sites(case: FeederCase, units: Sequence[InverterSettings]) -> dict[BusName, list[str]]:
    """Likewise for each load, but for the name of its bus."""
    names = case.column_names([unit.bus for unit in units], "load")
    for unit in reversed(units):
        if unit.profile:
            names[unit.bus].insert(0, unit.profile)
    return {load: list(map(normalised, each)) for load, each in names.items()}


def pv_shares(case: FeederCase, units: Sequence[InverterSettings], sites: Collection[str]) -> dict[int, Share]:
    """By inverter. Each takes the whole of its `profile`; those at one place share its column by rating."""
    shares, sharing = {}, dict[tuple[BusName, str], dict[int, float]]()
    for row, site in _first_found(dict(enumerate(pv_sites(case, units))), sites).items():
        if site == normalised(units[row].profile or ""):
            shares[row] = Share(site)
        else:
            sharing.setdefault((units[row].bus, site), {})[row] = units[row].rating_mva
    for (_, site), ratings in sharing.items():
        shares |= _divided(site, ratings)
    return shares


def load_shares(case: FeederCase, units: Sequence[InverterSettings], sites: Collection[str]) -> dict[BusName, Share]:
    """By load. A bus's column is shared by size among the loads there that have none of their own."""
    own = _first_found(load_sites(case, units), sites)
    shares, taken = {load: Share(site) for load, site in own.items()}, set(own.values())
    buses = {bus: site for name, bus in case.buses.items() if (site := normalised(name)) in sites and site not in taken}
    for bus, sizes in case.loads_at(buses, [unit.bus for unit in units]).items():
        shares |= _divided(buses[bus], {load: size for load, size in sizes.items() if load not in own})
    return shares


def measured_pv(case: FeederCase, settings: StudySettings, measured: MeasuredTable) -> dict[int, Array]:
    """In MW, by inverter."""
    columns = measured.of_kind("pv")
    return _series(pv_shares(case, settings.inverter, columns), columns, settings, measured)


def measured_loads(
    case: FeederCase, settings: StudySettings, measured: MeasuredTable, present: Mapping[BusName, complex]
) -> dict[BusName, Complex]:
    """In MVA. A measured load replaces the `present` one of its name, and keeps its power factor if there is one.

    A column of its reactive power goes before that.
    """
    usual = complex(1, np.tan(np.arccos(settings.uncertainty.table_power_factor)))
    shapes = {name: load / load.real for name, load in present.items() if load.real > 0}
    columns = measured.of_kind("load")
    shares, reactive = load_shares(case, settings.inverter, columns), measured.of_kind("reactive")
    series = _series(shares, columns, settings, measured)
    mvar = _series(
        {name: share for name, share in shares.items() if share.site in reactive}, reactive, settings, measured
    )
    return {
        name: mw + 1j * mvar[name] if name in mvar else np.multiply(mw, shapes.get(name, usual))
        for name, mw in series.items()
    }


def _first_found(names: Mapping[Taker, list[str]], sites: Collection[str]) -> dict[Taker, str]:
    found = {taker: [name for name in each if name in sites] for taker, each in names.items()}
    return {taker: each[0] for taker, each in found.items() if each}


def _divided(site: str, sizes: Mapping[Taker, float]) -> dict[Taker, Share]:
    total = sum(sizes.values())
    return {taker: Share(site, size / total if total else 1 / len(sizes)) for taker, size in sizes.items()}


def _series(
    shares: Mapping[Taker, Share], columns: Mapping[str, int], settings: StudySettings, measured: MeasuredTable
) -> dict[Taker, Array]:
    scale = settings.uncertainty.table_scale
    return {taker: scale * fraction * measured.mw[columns[site]] for taker, (site, fraction) in shares.items()}
