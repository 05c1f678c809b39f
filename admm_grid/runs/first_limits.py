"""The limits of a first study: the standard ones, which give way only where no plan can meet them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from admm_grid.control.equilibrium import SetPoints
from admm_grid.errors import InputError
from admm_grid.network.model import BusName
from admm_grid.results.result import Result, WidenedRow
from admm_grid.runs.solve import solve
from admm_grid.study.study import Study
from admm_grid.wording import listed

# Range A of ANSI C84.1, in pu. Below, the sign of the way in which each limit widens.
STANDARD = {"v_min": 0.95, "v_max": 1.05}
OUTWARD = {"v_min": -1, "v_max": 1}
# Up to this share of the places are exempted one by one. More are the feeder's own level, and the limit moves to it.
FEW = 0.05
# A place so many pu beyond a limit is not served at all, as behind an open phase. No limit is moved that far.
UNSERVED = 0.2
# A widened limit is a multiple of the step, and leaves some room: at the very edge a plan would curtail for nothing.
STEP, ROOM = 0.005, 0.002
# Dropping a limit hides too much if the place is then this much worse than it need be, in pu or of its rating.
HIDDEN = 0.01
# Beyond so many voltages, proving a limit out of reach takes minutes, and two power flows decide instead. Places within
# the guard of the limit, in pu, give way too, as their margins would take them past it.
LARGE, GUARD = 5000, 0.005


@dataclass(frozen=True)
class FirstLimits:
    keys: dict[str, Any]
    """Of [network]. A voltage limit of None is the case's own."""
    reasons: dict[str, str] = field(default_factory=dict)
    """By key, what the user must be told of it."""
    exempted: tuple[WidenedRow, ...] = ()

    def setting(self, key: str, value: object, reason: str) -> "FirstLimits":
        reason = f"{self.reasons[key]} {reason}" if key in self.reasons else reason
        return replace(self, keys=self.keys | {key: value}, reasons=self.reasons | {key: reason})

    def applied_to(self, study: Study) -> Study:
        network = study.settings.network.model_copy(update=self.keys)
        return replace(study, settings=study.settings.model_copy(update={"network": network}))


def choose_limits(study: Study) -> tuple[FirstLimits, Result]:
    """With the last trial, which has these limits. One trial is enough where the standard limits can be met.

    A trial widens what it cannot meet. A plan that strains for such a limit also passes others that are within reach,
    so one side gives way at a time, and only if the lines' ratings then hold. The rest is widened place by place.
    """
    standard = _standard(study)
    limits = _screened(standard, study) if study.per_unit.feeder.is_limited.sum() > LARGE else standard
    trial, sides = _trial(study, limits), list(STANDARD)
    if trial.status == "converged" and _hides(limits, trial):
        limits, trial = standard, _trial(study, standard)
    while trial.status == "converged" and (side := _worst_side(trial, sides)):
        sides.remove(side)
        wider = _giving_way(limits, [row for row in trial.widened if row.limit == side], study, _unreachable)
        second = _trial(study, wider)
        keeps_ratings = all(row.limit != "line" for row in second.widened)
        if second.status == "converged" and keeps_ratings and not _hides(wider, second):
            limits, trial = wider, second
    if trial.status == "converged" and trial.widened:
        limits = limits.setting("unreachable", "relax", _why_relaxed(trial))
    return limits, trial


def _trial(study: Study, limits: FirstLimits) -> Result:
    return solve(replace(limits, keys=limits.keys | {"unreachable": "relax"}).applied_to(study))


def _standard(study: Study) -> FirstLimits:
    """On each side the standard limit, unless the case is stricter somewhere."""
    limits, network = FirstLimits({**STANDARD, "exempt": [], "unreachable": "fail"}), study.network
    if not study.per_unit.feeder.is_limited.any():
        raise InputError(
            f"{network.name}: every bus has a source, so there is no voltage to limit and no loss to lower. "
            "Give the source's impedance as a line to a second bus, and connect the loads and the PV there."
        )
    for side, strictest in _case_limits(study).items():
        standard = STANDARD[side]
        # A limit at or beyond 1 pu pins a generator's voltage, and is no range for customers.
        if OUTWARD[side] * (standard - strictest) > 0 and OUTWARD[side] * (strictest - 1) > 0:
            limits = limits.setting(side, None, f"{side} is the case's own, which is as strict as {strictest:g} pu.")
        elif strictest != standard:
            reason = f"{side} is the standard {standard:g} pu. Without the key it is the case's {strictest:g} pu."
            limits = limits.setting(side, standard, reason)
    limits = replace(limits, keys=limits.keys | {network.line_key: True})
    return _with_ratings(study, limits) if network.line_key == "current_limits" else limits


def _case_limits(study: Study) -> dict[str, float]:
    """The strictest on each side; none if they leave some bus no range."""
    try:
        feeder = FirstLimits(dict.fromkeys(STANDARD)).applied_to(study).per_unit.feeder
    except InputError:
        return {}
    v_min, v_max = feeder.v_min[feeder.is_limited], feeder.v_max[feeder.is_limited]
    return {"v_min": float(v_min.max()), "v_max": float(v_max.min())} if len(v_min) else {}


def _with_ratings(study: Study, limits: FirstLimits) -> FirstLimits:
    """OpenDSS makes up the ratings that a file leaves out, and a plan that strained for those would mislead.

    So they are off if the load passes some whatever the inverters do, unless the PV overloads others.
    """
    loop, units = study.closed_loop(), study.per_unit.inverters
    none, (_, most_q) = np.zeros(len(units.bus)), units.reactive_range(units.output, units.output)
    dark, sunny, helped = (
        study.per_unit.overloads(loop.at_forecast(set_points, switching=True).flow)
        for set_points in (SetPoints(none, cap=none), SetPoints(none), SetPoints(most_q))
    )
    overloaded = sorted((name for name in sunny if name in dark and name in helped), key=lambda name: -sunny[name])
    if not overloaded or any(share > dark.get(name, 1.0) + HIDDEN for name, share in sunny.items()):
        return limits
    return limits.setting(
        "current_limits",
        False,
        f"Line limits are off: with the PV or without, the load passes the rating of "
        f"{listed(overloaded, 'conductor', 'conductors')} (up to {sunny[overloaded[0]]:.0%}). "
        "Check NormAmps and NormHkVA, for which OpenDSS has defaults, and then set current_limits = true.",
    )


def _screened(limits: FirstLimits, study: Study) -> FirstLimits:
    """Gives way where a limit is passed both with the PV and without, which is thus not the PV's doing."""
    study = limits.applied_to(study)
    loop, feeder, none = study.closed_loop(), study.per_unit.feeder, np.zeros(len(study.settings.inverter))
    rests = [loop.at_forecast(SetPoints(none, cap=cap), switching=True) for cap in (none, None)]
    if any(rest.failed.any() for rest in rests):
        return limits
    voltages = np.sqrt([rest.flow.squared_voltage()[:, 0] for rest in rests]) * np.abs(feeder.ratio)
    for side, sign in OUTWARD.items():
        given, best = getattr(feeder, side), sign * (sign * voltages).min(axis=0)
        excess = np.where(feeder.is_limited, sign * (best - given), -np.inf)
        if excess.max() > 0:
            places = np.flatnonzero(excess > -GUARD)
            rows = [WidenedRow(side, feeder.name[n], given[n], best[n] + sign * GUARD) for n in places]
            limits = _giving_way(limits, rows, study, _passed_anyway)
    return limits


def _worst_side(trial: Result, sides: list[str]) -> str | None:
    rows = [row for row in trial.widened if row.limit in sides]
    return max(rows, key=_shortfall).limit if rows else None


def _giving_way(
    limits: FirstLimits, rows: list[WidenedRow], study: Study, why: Callable[[list[WidenedRow], Study], str]
) -> FirstLimits:
    """For these places, which are all of one side."""
    side, rows = rows[0].limit, sorted(rows, key=_shortfall, reverse=True)
    served = [row for row in rows if _shortfall(row) < UNSERVED]
    many = served if len(served) > FEW * study.per_unit.feeder.is_limited.sum() else []
    if few := rows[: len(rows) - len(many)]:
        exempt = [*limits.keys["exempt"], *(row.bus for row in few)]
        limits = limits.setting("exempt", exempt, f"Exempt from the voltage limits: {why(few, study)}.")
        limits = replace(limits, exempted=(*limits.exempted, *few))
    if many:
        sign = OUTWARD[side]
        farthest = max(sign * row.widened for row in many)
        value = round(sign * STEP * math.ceil((farthest + ROOM) / STEP), 3)
        limits = replace(limits, reasons={key: reason for key, reason in limits.reasons.items() if key != side})
        limits = limits.setting(side, value, f"{side} is widened to {value:g} pu: {why(many, study)}.")
    return limits


def _hides(limits: FirstLimits, trial: Result) -> bool:
    """An exempt place has no limit on either side, so nothing would keep its own PV from raising it further."""
    voltage: dict[BusName, float] = {row.bus: row.v_pu for row in trial.buses}
    for row in limits.exempted:
        allowed = STANDARD | {row.limit: row.widened}
        if not allowed["v_min"] - HIDDEN <= voltage[row.bus] <= allowed["v_max"] + HIDDEN:
            return True
    return False


def _why_relaxed(trial: Result) -> str:
    kinds = dict.fromkeys(row.limit for row in trial.widened)
    groups = (sorted((row for row in trial.widened if row.limit == k), key=_shortfall, reverse=True) for k in kinds)
    causes = "; ".join(_unreachable(rows, trial.study) for rows in groups)
    return f"Every run widens the limits that it cannot meet together, and lists them. Here {causes}."


def _unreachable(rows: list[WidenedRow], study: Study) -> str:
    """Of one kind of limit, the worst first."""
    worst, names = rows[0], [row.bus for row in rows]
    if worst.limit == "line":
        lines = listed(names, *study.per_unit.line_nouns)
        return f"no plan keeps the rating of {lines} (at best {worst.widened:.0%} of it)"
    places = listed(names, *study.network.terms.nouns)
    return f"no plan meets {worst.limit} = {worst.given:g} at {places} (at best {worst.widened:.4f} pu)"


def _passed_anyway(rows: list[WidenedRow], study: Study) -> str:
    worst, places = rows[0], listed((row.bus for row in rows), *study.network.terms.nouns)
    return (
        f"with the PV or without, {worst.limit} = {worst.given:g} is passed or within {GUARD:g} pu at {places} "
        f"(as far as {worst.widened - OUTWARD[worst.limit] * GUARD:.4f} pu). On so large a feeder it was not tried "
        "whether control can meet it there"
    )


def _shortfall(row: WidenedRow) -> float:
    return abs(row.widened - row.given)
