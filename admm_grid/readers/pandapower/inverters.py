"""Static generators: those that are inverters, with their own limits, and those that stay fixed."""

from typing import Any, NamedTuple

import numpy as np

from admm_grid.arrays import Array, Index, concatenate
from admm_grid.errors import InputError
from admm_grid.network.inverters import reactive_limit
from admm_grid.network.model import Device, Generators
from admm_grid.readers.pandapower.checks import ElementTable, column, elements, flag

# A static generator with no sn_mva gets the rating that allows this power factor.
USUAL_POWER_FACTOR = 0.9
# In MW and MVAr. Users write 1e9, say, for no limit.
NO_LIMIT = 1e4
SCALED_LIMITS = (
    "As in runpp, though not in runopp, it multiplies min_q_mvar and max_q_mvar too; to keep them, scale p_mw instead."
)


class StaticGenerators(NamedTuple):
    generators: Generators
    """One for each sgen, then one for each inverter's standby draw."""
    devices: tuple[Device, ...]
    notes: list[str]


def apply_capability_curves(net: Any, case: str) -> list[str]:
    """Write each curve's reactive limits at the element's p_mw into its min_q_mvar and max_q_mvar."""
    curves, pointers, notes = net.get("q_capability_curve_table"), net.pop("q_capability_characteristic", None), []
    for kind in ("sgen", "gen"):
        table = net[kind]
        chosen = table.index[table.in_service & flag(table, "reactive_capability_curve")]
        for index in chosen if pointers is not None else ():
            try:
                curve = pointers.id_q_capability_curve[table.id_q_capability_characteristic[index]]
                points = curves[curves.id_q_capability_curve == curve].astype(float).sort_values("p_mw")
                for side in ("min", "max"):
                    limit = np.interp(table.p_mw[index], points.p_mw, points[f"q_{side}_mvar"])
                    table.loc[index, f"{side}_q_mvar"] = limit
            except (AttributeError, KeyError, TypeError, ValueError):
                raise InputError(f"{case}: {kind} {index}: q_capability_curve_table has no curve for it.") from None
        if len(chosen) and pointers is None:
            notes.append(f"There is no q_capability_characteristic table, so no curve limits {elements(kind, chosen)}.")
        elif len(chosen):
            notes.append(f"The capability curve of {elements(kind, chosen)} is read at its p_mw only.")
    return notes


def static_generators(net: Any, table: Any, at: Index, options: dict[str, Any], case: str) -> StaticGenerators:
    """Of the sgens in `table`, which stand at the buses `at`. A device's number is its row in that table."""
    p_min, p_max, q_min, q_max = (_bound(table, name) for name in ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"))
    ElementTable(case, "sgen", table).refuse(q_min > q_max, "min_q_mvar", "it must not be above max_q_mvar")
    p, q, scaling = (column(table, name) for name in ("p_mw", "q_mvar", "scaling"))
    # `runpp` applies the limits first and the scaling after.
    given = np.fmin(np.fmax(p, p_min), p_max) if options["enforce_p_lims"] else p
    p, q = scaling * given, scaling * (np.fmin(np.fmax(q, q_min), q_max) if options["enforce_q_lims"] else q)
    low, high = np.where(scaling < 0, [q_max, q_min], [q_min, q_max]) * scaling

    rating = _rating(table, np.where(p < 0, np.nan_to_num(p_max), np.abs(given)), p, np.fmax(abs(low), abs(high)))
    # `controllable` is false by default, so it says something only where some generator has it true.
    is_held = ~flag(table, "controllable").to_numpy() & flag(net.sgen, "controllable").any()
    is_inverter = (rating > 0) & ~is_held
    draws = is_inverter & (p < 0)
    # An inverter's forecast is never negative, so its standby draw is apart, but it still takes of the rating.
    room = np.where(draws, reactive_limit(rating, p), np.nan)
    limits = {"q_min_mvar": np.fmax(low, -room), "q_max_mvar": np.fmin(high, room)}
    limits["p_limit_mw"] = np.maximum(p_max * scaling, 0.0)

    devices = tuple(
        Device(f"sgen {table.index[row]}", row, {k: float(v[row]) for k, v in limits.items() if np.isfinite(v[row])})
        for row in np.flatnonzero(is_inverter).tolist()
    )
    units = Generators(at, (np.where(draws, 0.0, p) + 1j * q) / net.sn_mva, is_inverter * rating / net.sn_mva)
    standby = Generators(at[draws], p[draws].astype(complex) / net.sn_mva, np.zeros(draws.sum()))
    # A limit that the rating would impose anyway costs nothing.
    reach = np.where(is_inverter, reactive_limit(rating, p), np.inf)
    is_narrowed = (abs(scaling) < 1) & ((q_min < 0) & (-low < reach) | (q_max > 0) & (high < reach)) & ~is_held
    remarks = {
        f"A scaling of 0 leaves {{}} no reactive range. {SCALED_LIMITS}": is_narrowed & (scaling == 0),
        f"A scaling below 1 narrows the reactive range of {{}}. {SCALED_LIMITS}": is_narrowed & (scaling != 0),
        "Not controllable, unlike the others, and so fixed generation: {}.": is_held,
        "With no sn_mva and no output to size an inverter by, and so fixed: {}.": ~is_held & (rating <= 0),
        "The power drawn by {} stays as a fixed draw, beside an inverter with a forecast of 0.": draws,
        "The output of {} is above its sn_mva, so the output is taken as the rating.": is_inverter
        & (p > column(table, "sn_mva") * (1 + 1e-6))
        & (column(table, "sn_mva") > 0),
    }
    notes = [note.format(elements("sgen", table.index[rows])) for note, rows in remarks.items() if rows.any()]
    return StaticGenerators(concatenate([units, standby]), devices, notes)


def _bound(table: Any, name: str) -> Array:
    values = column(table, name)
    return np.where(np.abs(values) < NO_LIMIT, values, np.nan)


def _rating(table: Any, size: Array, output: Array, most_q: Array) -> Array:
    """Without sn_mva: enough for the usual power factor at this size, and for the file's own reactive limits."""
    stated, estimated = _bound(table, "sn_mva"), np.fmax(size / USUAL_POWER_FACTOR, np.hypot(output, most_q))
    return np.maximum(np.where(stated > 0, stated, estimated), output)
