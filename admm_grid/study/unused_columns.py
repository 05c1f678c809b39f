"""The columns of a measured table that feed nothing, and what each may have been meant to be."""

import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from pathlib import Path

from admm_grid.network.model import Network
from admm_grid.risk.measured import MeasuredTable
from admm_grid.study.case import FeederCase
from admm_grid.study.columns import load_shares, load_sites, pv_shares, pv_sites
from admm_grid.study.settings import StudySettings
from admm_grid.tables.table import normalised

Sites = Mapping[str, Collection[str]]
"""By the kind of column: `pv` or `load`."""

_KINDS = dict.fromkeys(("pv", "solar", "wind", "gen", "generation"), "pv")
_KINDS |= dict.fromkeys(("load", "demand", "consumption"), "load")
_UNIT = re.compile(r"[kmg]?(w[hp]?|watts?|va)|p\.?u")
# Words that say no more than the rest of the name does.
_FILLERS = ("bus", "node", "p", "power", "in")
# Each search for a near miss goes through all the names of a feeder, which may have tens of thousands.
MOST_SEARCHES = 30


def feeder_column_notes(case: FeederCase, settings: StudySettings, measured: MeasuredTable) -> list[str]:
    units = settings.inverter
    pv, loads = pv_shares(case, units, measured.of_kind("pv")), load_shares(case, units, measured.of_kind("load"))
    used = {"pv": {share.site for share in pv.values()}, "load": {share.site for share in loads.values()}}
    inverters, named_loads = pv_sites(case, units), load_sites(case, units)
    known = {
        "pv": {site for sites in inverters for site in sites},
        "load": {site for sites in named_loads.values() for site in sites} | set(map(normalised, case.buses)),
    }
    wanted = {
        "pv": {site for row, sites in enumerate(inverters) if row not in pv for site in sites},
        "load": known["load"] - used["load"],
    }
    rule = "A column is SITE_pv_kw for an inverter's profile or bus, or SITE_load_kw for a profile, a bus or a load."
    followed = []
    if settings.simulation.other_loads == "follow":
        followed = [site for site in measured.of_kind("load") if site not in used["load"]]
        used["load"].update(followed)
        known["load"].update(followed)
    notes = _notes(settings, measured, rule, "pv", used=used, known=known, wanted=wanted)
    if followed:
        names = [measured.names[row] for site, row in measured.of_kind("load").items() if site in followed]
        notes.append(
            f"{_file(settings)}: no bus takes {', '.join(_hinted(names, wanted, 'pv'))}. "
            "Such a load only counts in the total that a simulation's other loads follow."
        )
    return notes


def grid_column_notes(network: Network, settings: StudySettings, measured: MeasuredTable) -> list[str]:
    known = {
        "pv": {normalised(str(farm.bus)) for farm in settings.wind},
        "load": {normalised(str(bus)) for bus in network.buses.name},
    }
    used = {kind: sites & measured.of_kind(kind).keys() for kind, sites in known.items()}
    wanted = {kind: sites - used[kind] for kind, sites in known.items()}
    rule = "A column is BUS_wind_mw for a wind farm, or BUS_load_mw for a load."
    return _notes(settings, measured, rule, "wind", used=used, known=known, wanted=wanted)


def _notes(
    settings: StudySettings,
    measured: MeasuredTable,
    rule: str,
    generation: str,
    *,
    used: Sites,
    known: Sites,
    wanted: Sites,
) -> list[str]:
    """Of the `known` sites, those that are `wanted` have no column yet. `generation` is the study's word for `pv`."""
    columns = {kind: measured.of_kind(kind) for kind in used}
    unmatched, overruled = list(measured.unread), []
    for row, (name, site, kind) in enumerate(zip(measured.names, measured.site, measured.kind, strict=True)):
        if kind in ("price", "reactive"):
            if settings.transmission or (kind == "reactive" and site not in used["load"]):
                overruled.append(name if settings.transmission else f"{name} (no column gives that load's kW)")
        elif site not in known[kind]:
            unmatched.append(name)
        elif site not in used[kind] or columns[kind][site] != row:
            overruled.append(f"{name} (another column goes before it)")
    nameless = [f"number {number} (it has no name)" for number in measured.nameless]
    if not (names := [*_hinted(unmatched, wanted, generation), *overruled, *nameless]):
        return []
    which = "this column is" if len(names) == 1 else f"these {len(names):,} columns are"
    note = f"{_file(settings)}: {which} not used: {', '.join(names)}."
    return [f"{note} {rule}" if unmatched else note]


def _file(settings: StudySettings) -> str:
    return Path(settings.uncertainty.table or "").name


def _hinted(names: list[str], wanted: Sites, generation: str) -> list[str]:
    return [name + _hint(name, wanted, generation, search=n < MOST_SEARCHES) for n, name in enumerate(names)]


def _hint(name: str, wanted: Sites, generation: str, search: bool) -> str:
    """A site, a kind and a unit, in any order; the first two may be misspelt, and the last two missing."""
    words = name.split("_")
    unit = next(filter(_UNIT.fullmatch, reversed(words)), "")
    words = [word for word in words if word != unit]
    kinds, meant = list(wanted), ""
    for word in reversed(words):
        if len(words) > 1 and (near := get_close_matches(word, _KINDS, n=1, cutoff=0.75)):
            kinds = [_KINDS[near[0]]]
            words.remove(word)
            break
    spellings = "_".join(words), re.sub("^(bus|node)", "", "_".join(word for word in words if word not in _FILLERS))
    for kind in kinds:
        sites = [site for site in spellings if site in wanted[kind]]
        if not sites and search and (unit or len(kinds) == 1):
            # Few inverters lack a column, so a loose likeness tells. Among all the buses, a similar number does not.
            choices = sorted(site for site in wanted[kind] if kind == "pv" or not site.isdigit())
            sites = get_close_matches(spellings[1], choices, n=1, cutoff=0.5 if kind == "pv" else 0.75)
        if sites:
            meant = f"{sites[0]}_{generation if kind == 'pv' else kind}_{'mw' if unit == 'mw' else 'kw'}"
            break
    if meant in ("", name):
        return ""
    return f" (did you mean {meant}{'' if unit in ('kw', 'mw') else ', with values in kW'}?)"
