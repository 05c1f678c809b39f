"""Why a run ended as it did, and what would change that."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from admm_grid.arrays import Mask, Names
from admm_grid.control.equilibrium import SetPoints
from admm_grid.dispatch.limits import limit_kinds
from admm_grid.dispatch.outcome import Dispatch
from admm_grid.network.inverters import reactive_limit
from admm_grid.network.model import numbered
from admm_grid.network.switches import reading_rows
from admm_grid.runs.operating_point import OperatingPoint
from admm_grid.study.study import Study
from admm_grid.wording import listed

# An inverter has no room with less than this share of its rating, or if its margin leaves less than this of its range.
NO_ROOM = 0.01


def named(study: Study, kind: str, mask: Mask) -> Names:
    """The places at which a kind of limit is marked, in the order of the user's files."""
    per_unit, rows = study.per_unit, _rows(kind)
    if rows == "inverter":
        return numbered(per_unit.inverters.name)[mask]
    if rows == "own":
        own = study.closed_loop().own_limits if mask.any() else None
        return own.names[mask] if own else np.array([], dtype=object)
    places = per_unit.feeder if rows == "bus" else per_unit.area.lines
    return places.name[mask][np.argsort(places.number[mask])]


def _rows(kind: str) -> str:
    return limit_kinds()[kind].rows if kind in limit_kinds() else "inverter"


def in_words(study: Study, limits: Mapping[str, Mask]) -> list[str]:
    def nouns(kind: str) -> tuple[str, str]:
        others = {"line": study.per_unit.line_nouns, "own": ("limit", "limits")}
        return others.get(_rows(kind), study.network.terms.nouns)

    return [
        f"{limit_kinds()[kind].words} {listed(named(study, kind, mask), *nouns(kind))}"
        for kind, mask in limits.items()
        if mask.any()
    ]


def explain(study: Study, outcome: Dispatch) -> str:
    """Why a dispatch did not converge; empty if it did."""
    solver, passed = study.settings.solver, in_words(study, outcome.unmet)
    unproven = {
        "settled": f"The agents of {solver.method} came to rest where the optimality conditions do not hold.",
        "stopped": f"The agents stopped after {solver.iterations} iterations as asked, with no test of convergence.",
    }
    if outcome.status in unproven:
        return unproven[outcome.status] + (f" The plan passes {' and '.join(passed)}." if passed else "")
    return _infeasibility(study, outcome) if outcome.status == "infeasible" else _failure(study, outcome)


def _failure(study: Study, outcome: Dispatch) -> str:
    """Why the run was given up, and which control loops have no rest at the forecast."""
    if not (outcome.failure and study.settings.is_responsive):
        return outcome.failure
    units, tracking = study.per_unit.inverters, study.settings.control.mode == "tracking"
    set_points = SetPoints(np.nan_to_num(units.held_q), units.reference_flow) if tracking else outcome.set_points
    restless = study.closed_loop(model=study.settings.solver.model).at_forecast(set_points).restless[:, 0]
    if not restless.any():
        return outcome.failure
    buses = listed(named(study, "policy", restless))
    return f"The control loop does not settle at {buses}, though the power flow has a solution. Try a gentler policy."


def _infeasibility(study: Study, outcome: Dispatch) -> str:
    settings, risk = study.settings, study.settings.risk
    limits = in_words(study, outcome.unmet) or ["the limits while the regulators and capacitors stay at rest"]
    margins = "" if risk.method == "none" else f", with the margins of '{risk.method}' at epsilon = {risk.epsilon:g}"
    remedies = []
    if settings.control.curtailment == "none" and _less_pv_helps(study, outcome):
        remedies.append('control.curtailment = "least" lets the inverters give less active power.')
    if settings.network.unreachable == "fail" and "v_max" in outcome.unmet:
        remedies.append('network.unreachable = "relax" gives the plan that comes closest.')
    return " ".join([f"No set-points meet {' together with '.join(limits)}{margins}.", *remedies])


def _less_pv_helps(study: Study, outcome: Dispatch) -> bool:
    """Whether lowering all the PV alike would halve how far the limits are passed, in squares."""
    loop = study.closed_loop(model=study.settings.solver.model)

    def passed(share: float) -> float:
        rest = loop.at_forecast(replace(outcome.set_points, cap=share * outcome.p))
        if rest.failed.any():
            return np.inf
        excess = outcome.limits.excess(rest.flow.squared_voltage()[:, 0], rest.flow.loading()[:, 0])
        return sum(float((np.maximum(amount, 0.0) ** 2).sum()) for amount in excess.values())

    return min(map(passed, (0.9, 0.7, 0.4, 0.0))) < passed(1.0) / 2


def no_room_notes(study: Study, outcome: Dispatch) -> list[str]:
    """On the inverters that can give no reactive power: for each cause, which they are and what would change it."""
    units, limits, epsilon = study.per_unit.inverters, outcome.limits, study.settings.risk.for_inverters.epsilon
    p, least = np.minimum(units.output, outcome.cap), NO_ROOM * units.rating
    (low, high), (own_low, own_high) = units.reactive_range(p, p), units.own_range(p)
    is_planned, is_uncapped = units.is_dispatched, np.isinf(outcome.cap)
    # A local policy with the priority on reactive power makes its own room.
    yields_to_p = is_planned | (~units.has_set_point & ~units.prefers_q)
    causes = [
        (
            is_planned & study.per_unit.feeder.is_source[units.bus],
            "The plan takes no reactive power from {}: a source holds the voltage there. Put a line or a transformer "
            "between the two.",
        ),
        (
            yields_to_p & (reactive_limit(units.rating, p) < least),
            "The output fills the rating of {}, which leaves no room for reactive power. A rating_kva 10% above the "
            "output would allow a q of 46% of it; a lower forecast_kw or a p_limit_kw makes room too.",
        ),
        (
            is_planned & ((p < units.no_vars_below) | (p < units.full_vars_above)) & (own_high - own_low < least),
            "The output of {} is too low for any reactive power. A lower no_vars_below_kw or full_vars_above_kw would "
            "allow some.",
        ),
        (
            is_planned & (own_high - own_low < least),
            "The reactive limits of {} leave no range to choose from. Set q_min_kvar and q_max_kvar further apart.",
        ),
        (
            is_planned & (high - low < least) & (units.most_q_per_p * p < least),
            "At this output, the power-factor limit of {} leaves no room for reactive power. Lower min_power_factor, "
            "or leave it out.",
        ),
        (
            is_planned & is_uncapped & (limits.q_max - limits.q_min < NO_ROOM * (high - low)),
            "The margin for forecast errors leaves no room for reactive power in {}: with a chance of "
            f"{epsilon:g} the PV alone fills the rating. A larger risk.inverter_epsilon, such as 0.5, plans on the "
            "room at the forecast.",
        ),
    ]
    notes, is_left = [], units.rating > 0
    for applies, note in causes:
        if (applies & is_left).any():
            notes.append(
                note.format(listed(named(study, "q_max", applies & is_left), "the inverter at", "the inverters at"))
            )
        is_left &= ~applies
    return notes


def no_repair_notes(methods: Sequence[str]) -> list[str]:
    note = (
        "Our ADMM repairs what stale messages do to the duals, and this is not so for {}. For equal terms, set "
        'links.on_missing = "wait".'
    )
    return [note.format(listed(methods, "", "").strip())] if methods else []


def band_notes(study: Study, state: OperatingPoint) -> list[str]:
    """On regulators that are content with a voltage above `v_max`, which the inverters must then hold down."""
    switches, feeder = study.per_unit.switches, study.per_unit.feeder
    if not (switches and state.is_solved and study.settings.network.regulators == "auto"):
        return []
    readings, v = state.ac.flow.readings()[:, 0], np.sqrt(state.ac_u)
    row_of, names = np.argsort(feeder.number), []
    for switch, own in zip(switches, reading_rows(switches), strict=True):
        main, node = switch.readings[0], row_of[switch.readings[0].meters[0].node]
        if switch.kind == "tap" and v[node] * main.band[1] > feeder.v_max[node] * readings[own.start]:
            names.append(switch.name)
    note = (
        "The band of {} reaches above v_max, so its control rests at voltages that the plan must bring down. "
        'A lower set voltage, a higher v_max or network.regulators = "optimised" may save PV.'
    )
    return [note.format(listed(names, "regulator", "regulators"))] if names else []
