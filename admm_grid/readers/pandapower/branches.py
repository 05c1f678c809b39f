"""Lines, transformers and the like, from pandapower's table of branches, with their ratings."""

from typing import Any, NamedTuple

import numpy as np
from pandapower.pypower import idx_brch as at
from pandapower.pypower.idx_bus import BASE_KV

from admm_grid.arrays import Array, Complex, Index, Names, take
from admm_grid.errors import InputError
from admm_grid.network.model import Branches
from admm_grid.readers.pandapower.checks import MAX_MAGNITUDE, column, elements
from admm_grid.wording import listed

WINDINGS = ("hv", "mv", "lv")


class RatedBranches(NamedTuple):
    branches: Branches
    end_currents: Array
    shunt: Complex
    """For each bus, what the π models leave over."""
    notes: list[str]
    row: Index
    """For each branch, its row among all of pandapower's, in service or not."""
    end_shunt: Complex
    """For each branch, its part of `shunt`."""


def read_branches(net: Any, ppc: dict[str, Any], options: dict[str, Any], case: str) -> RatedBranches:
    table, kept = ppc["branch"].real, ppc["internal"]["branch_is"]
    ends = table[:, [at.F_BUS, at.T_BUS]].T.astype(np.intp)
    mva, kiloamperes = (values[..., kept] for values in _ratings(net, len(kept), options))
    currents = np.sqrt(3) * kiloamperes * ppc["bus"][ends, BASE_KV].real
    branches = Branches(
        start=ends[0],
        end=ends[1],
        impedance=table[:, at.BR_R] + 1j * table[:, at.BR_X],
        charging=table[:, at.BR_G] + 1j * table[:, at.BR_B],
        tap=table[:, at.TAP] * np.exp(1j * np.deg2rad(table[:, at.SHIFT])),
        rating=_limit(mva) / net.sn_mva,
    )
    labels = _labels(net, len(kept))[kept]
    _check(branches, labels, case)

    # The two halves of a transformer's T model differ.
    shunt = np.zeros(len(ppc["bus"]), dtype=complex)
    end_shunt = (table[:, at.BR_G_ASYM] + 1j * table[:, at.BR_B_ASYM]) / 2
    np.add.at(shunt, branches.end, end_shunt)
    notes = []
    lines = net.line[net.line.in_service]
    if len(unrated := lines.index[np.isnan(column(lines, "max_i_ka"))]):
        notes.append(f"There is no max_i_ka, and so no limit, on {elements('line', unrated)}.")
    if (is_bridged := branches.start == branches.end).any():
        bridged = take(branches, np.flatnonzero(is_bridged))
        np.add.at(shunt, bridged.end, _admittance_with_ends_joined(bridged))
        notes.append(
            f"Closed switches join the ends of {listed(labels[is_bridged], '', '').strip()}: "
            "what is drawn there counts as a shunt, with no limit and no losses."
        )
    rest = np.flatnonzero(~is_bridged)
    return RatedBranches(
        branches=take(branches, rest),
        end_currents=_limit(currents)[:, rest] / net.sn_mva,
        shunt=shunt,
        notes=notes,
        row=np.flatnonzero(kept)[rest],
        end_shunt=end_shunt[rest],
    )


def _ratings(net: Any, count: int, options: dict[str, Any]) -> tuple[Array, Array]:
    """The MVA at rated voltage, and the kA at each end, as `loading_percent` has them. NaN where there is no limit."""
    mva, kiloamperes = np.full(count, np.nan), np.full((2, count), np.nan)
    for kind, (first, last) in net._pd2ppc_lookups["branch"].items():
        table, rows = net[kind], slice(first, last)
        share = column(table, "max_loading_percent", 100.0) / 100
        if kind in ("line", "trafo"):
            share *= column(table, "df", 1.0) * column(table, "parallel")
        if kind == "line":
            kiloamperes[:, rows] = share * column(table, "max_i_ka")
            mva[rows] = np.sqrt(3) * kiloamperes[0, rows] * net.bus.vn_kv[table.from_bus].to_numpy()
        elif kind in ("trafo", "trafo3w"):
            mva[rows], kilovolts = _windings(table, kind, share)
            if options["trafo_loading"] == "current":
                kiloamperes[:, rows] = mva[rows] / (np.sqrt(3) * kilovolts)
    return mva, kiloamperes


def _windings(table: Any, kind: str, share: Array) -> tuple[Array, Array]:
    """The allowed MVA of each of a table's branches, and the rated kV at its ends: NaN at a star point."""
    if kind == "trafo":
        return share * column(table, "sn_mva"), table[["vn_hv_kv", "vn_lv_kv"]].to_numpy().T
    high, middle, low = (column(table, f"vn_{side}_kv") for side in WINDINGS)
    star = np.full(len(table), np.nan)
    mva = np.concatenate([share * column(table, f"sn_{side}_mva") for side in WINDINGS])
    return mva, np.array([np.r_[high, star, star], np.r_[star, middle, low]])


def _limit(rating: Array) -> Array:
    """As in pandapower's OPF, a rating of 0 is none."""
    return np.where((rating > 0) & (rating < MAX_MAGNITUDE), rating, np.inf)


def _labels(net: Any, count: int) -> Names:
    labels = np.empty(count, dtype=object)
    for kind, (first, last) in net._pd2ppc_lookups["branch"].items():
        index = net.switch.index[net._impedance_bb_switches] if kind == "switch" else net[kind].index
        labels[first:last] = [f"{kind} {number}" for number in np.resize(index, last - first)]
    return labels


def _check(branches: Branches, labels: Names, case: str) -> None:
    faults = {
        "its impedance or ratio is undefined; check its tap columns and short-circuit voltages": ~np.isfinite(
            branches.impedance + branches.charging + branches.tap + 1 / branches.tap
        ),
        "it has no impedance; give it a small one, or use a closed switch": abs(branches.impedance) < 1 / MAX_MAGNITUDE,
    }
    for cause, wrong in faults.items():
        if wrong.any():
            raise InputError(f"{case}: {labels[wrong.argmax()]}: {cause}.")


def _admittance_with_ends_joined(branches: Branches) -> Complex:
    step = 1 / branches.tap
    return np.abs(1 - step) ** 2 / branches.impedance + (1 + np.abs(step) ** 2) * branches.charging / 2
