"""From a dispatch to a result. Every figure is recomputed from the set-points, not read from agents' copies."""

import platform
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from admm_grid.arrays import Array, Mask, cells
from admm_grid.dispatch.outcome import Dispatch
from admm_grid.dispatch.solver import MORE_ITERATIONS
from admm_grid.network.inverters import reactive_limit
from admm_grid.results.result import (
    BusRow,
    CentralOptimum,
    InverterRow,
    LimitRow,
    LineRow,
    Result,
    WidenedRow,
)
from admm_grid.risk.closed_loop import ClosedLoop
from admm_grid.runs.expected_losses import ExpectedLosses
from admm_grid.runs.explaining import band_notes, explain, in_words, named, no_repair_notes, no_room_notes
from admm_grid.runs.operating_point import OperatingPoint, with_no_control
from admm_grid.runs.switch_rows import capacitor_rows, regulator_rows
from admm_grid.study.study import Study
from admm_grid.study.unused_keys import unused_in_plan
from admm_grid.wording import listed

# A network limit binds within this many tolerances, and an inverter's within this share of its range.
BINDING_TOLERANCES, BINDING_SHARE = 5, 1e-4
# Reading a package's metadata takes as long as several iterations.
_version = cache(version)


def versions() -> dict[str, str]:
    packages = ("admm-grid", "numpy", "scipy", "osqp", "clarabel")
    return {"python": platform.python_version()} | {name: _version(name) for name in packages}


def tabulate(study: Study, outcome: Dispatch, central: Dispatch | None, **run: Any) -> Result:
    """`run` has the fields that say how the run went, and not what it found."""
    per_unit, base, settings = study.per_unit, study.per_unit.base_mva, study.settings
    hosted, kilowatts = per_unit.whole(), 1000 * base
    loops: dict[str, ClosedLoop] = {model: study.closed_loop(hosted, model) for model in {"ac", settings.solver.model}}
    state = OperatingPoint(study, loops, outcome.p + 1j * outcome.q, outcome.positions)
    if outcome.status in ("settled", "stopped"):
        excesses, near = outcome.limits.excess(state.u, state.loading), BINDING_TOLERANCES * settings.solver.tolerance
        outcome = replace(outcome, unmet={kind: excess > near for kind, excess in excesses.items()})
    before = with_no_control(study, loops)
    optimum, is_tracking = None, settings.control.mode == "tracking"
    if central and central.status == "converged":
        best = OperatingPoint(study, loops, central.p + 1j * central.q, central.positions)
        pairs = (state, outcome), (best, central)
        own, least = (point.objective + study.objective.pv_worth * plan.curtailed.sum() for point, plan in pairs)
        q, gap, value = base * central.q, float(study.objective.gap(own, least)), study.objective.shown(best.objective)
        optimum = CentralOptimum(best.losses_kw, float(q.sum()), gap, q.tolist(), best.vuf_squared, value)
    is_plan = outcome.status == "converged" and not is_tracking
    inverters = _inverter_rows(study, outcome, state)
    shares = [row.curtailed_share for row in inverters if row.p_mw or row.curtailed_kw]
    return Result(
        study=study,
        status=outcome.status,
        message=_message(study, outcome, central, optimum),
        agents=len(study.area_tree.names),
        losses_kw=state.losses_kw,
        ac_losses_kw=state.ac_losses_kw,
        initial_losses_kw=before.losses_kw,
        initial_ac_losses_kw=before.ac_losses_kw,
        total_q_mvar=float(base * outcome.q.sum()),
        safety_factor=outcome.safety_factor,
        central=optimum,
        binding=_limit_rows(study, _binding(outcome, state, settings.solver.tolerance) if is_plan else {}),
        unmet=_limit_rows(study, outcome.unmet),
        notes=_notes(study, outcome, state) + no_repair_notes([settings.solver.method] * study.lacks_repair),
        inverters=inverters,
        buses=_bus_rows(study, outcome, state, before),
        lines=_line_rows(study, state),
        versions=versions(),
        details={"samples": study.sample_plan().count},
        curtailed_kw=kilowatts * float(outcome.curtailed.sum()),
        curtailment_spread=max(shares) - min(shares) if any(shares) else None,
        price_of_fairness_kw=None if outcome.price_of_fairness is None else kilowatts * outcome.price_of_fairness,
        broken_before=_limit_rows(study, before.broken),
        broken_after=_limit_rows(study, state.broken),
        widened=_widened_rows(study, loops["ac"], outcome),
        regulators=regulator_rows(per_unit.switches, outcome.positions, state.ac.flow.readings()[:, 0]),
        capacitors=capacitor_rows(per_unit.switches, outcome.positions),
        vuf_squared=state.vuf_squared,
        total_vuf_percent=state.total_vuf_percent,
        initial_total_vuf_percent=before.total_vuf_percent,
        objective=study.objective.label,
        objective_value=state.objective_value,
        initial_objective_value=before.objective_value,
        import_kw=state.import_kw,
        initial_import_kw=before.import_kw,
        largest_area_share=study.area_tree.largest_share,
        most_children=study.area_tree.most_children,
        depth=study.area_tree.depth,
        **(_expected_energy(study, loops["ac"], outcome, state, before) if is_plan else {}),
        **run,
    )


def _expected_energy(
    study: Study, loop: ClosedLoop, outcome: Dispatch, state: OperatingPoint, before: OperatingPoint
) -> dict[str, Any]:
    losses = ExpectedLosses(loop, study.sample_plan())
    after = losses.under(replace(outcome.set_points, reference_flow=state.measured_flow)) + outcome.curtailed.sum()
    both = cells(1000 * study.per_unit.base_mva * np.array([after, losses.with_no_control(before.positions)]))
    return dict(zip(("expected_lost_kw", "initial_expected_lost_kw"), both, strict=True))


def _message(study: Study, outcome: Dispatch, central: Dispatch | None, optimum: CentralOptimum | None) -> str:
    """More iterations are no remedy for an infeasible study."""
    if outcome.status in ("iteration_limit", "settled", "stopped") and central and central.status == "infeasible":
        stopped = explain(study, outcome).removesuffix(f" {MORE_ITERATIONS}")
        return f"{stopped} The central comparison finds the study infeasible. {explain(study, central)}"
    if outcome.status in ("settled", "stopped") and optimum:
        side = "above" if optimum.gap >= 0 else "below"
        return f"{explain(study, outcome)} Its objective is {100 * abs(optimum.gap):.3g}% {side} the central optimum's."
    return explain(study, outcome)


def _notes(study: Study, outcome: Dispatch, state: OperatingPoint) -> list[str]:
    notes = study.notes + unused_in_plan(study.settings)
    if study.settings.control.mode == "tracking":
        notes += [f"The equilibrium breaks {limit}." for limit in in_words(study, state.broken)]
    else:
        notes += no_room_notes(study, outcome) + band_notes(study, state)
    if outcome.status == "converged" and (overloads := study.per_unit.overloads(state.ac.flow)):
        names = listed(sorted(overloads, key=lambda name: -overloads[name]), "conductor", "conductors")
        notes.append(
            f"At the forecast, up to {max(overloads.values()):.0%} of the normal rating flows in {names}. "
            "network.current_limits = true keeps the ratings."
        )
    return notes


def _limit_rows(study: Study, limits: Mapping[str, Mask]) -> list[LimitRow]:
    return [LimitRow(kind, place) for kind, mask in limits.items() for place in named(study, kind, mask)]


def _widened_rows(study: Study, loop: ClosedLoop, outcome: Dispatch) -> list[WidenedRow]:
    feeder, lines, rows = study.per_unit.feeder, study.per_unit.area.lines, []
    for kind, by in outcome.widened.items():
        if kind == "line":
            columns = lines.name, np.ones(len(by)), 1 + by / lines.rating
        else:
            u = np.maximum(loop.u_min - by, 0.0) if kind == "v_min" else loop.u_max + by
            columns = feeder.name, getattr(feeder, kind), np.sqrt(u) * np.abs(feeder.ratio)
        rows += [WidenedRow(kind, *row) for row in zip(*(column[by > 0].tolist() for column in columns), strict=True)]
    return rows


def _binding(outcome: Dispatch, state: OperatingPoint, tolerance: float) -> dict[str, Mask]:
    """In the limits that are reported, or in those of the last solve, which allow for the margins' sampling error."""
    limits, q = outcome.limits, outcome.q
    reported = limits.excess(state.u, state.loading)
    excesses = {kind: np.maximum(excess, outcome.excess.get(kind, excess)) for kind, excess in reported.items()}
    excesses["own"] = outcome.excess.get("own", np.zeros(0))
    binding = {kind: excess > -BINDING_TOLERANCES * tolerance for kind, excess in excesses.items()}
    near = BINDING_SHARE * (limits.q_max - limits.q_min)
    at_top, reserved = q > limits.highest_q - near, limits.reserve > 0
    return binding | {"q_min": q < limits.q_min + near, "q_max": at_top & ~reserved, "reserve": at_top & reserved}


def _inverter_rows(study: Study, outcome: Dispatch, state: OperatingPoint) -> list[InverterRow]:
    base, units, limits = study.per_unit.base_mva, study.per_unit.inverters, outcome.limits
    capacity, dispatched = reactive_limit(units.rating, outcome.p), units.is_dispatched
    reference_flow = units.reference_flow if study.settings.control.mode == "tracking" else state.measured_flow
    powers = {
        "rating_mva": units.rating,
        "p_mw": outcome.p,
        "q_mvar": outcome.q,
        "q_min_mvar": np.where(dispatched, limits.q_min, -capacity),
        "q_max_mvar": np.where(dispatched, limits.highest_q, capacity),
        "capacity_mvar": capacity,
        "reserve_mvar": limits.reserve,
        "reference_q_mvar": np.where(np.isnan(units.held_q) | ~units.has_set_point, outcome.q, units.held_q),
        "reference_flow_mw": reference_flow.real,
        "reference_flow_mvar": reference_flow.imag,
        "curtailed_kw": 1000 * outcome.curtailed,
    }
    columns: dict[str, Any] = {key: (base * values).tolist() for key, values in powers.items()} | {
        "bus": units.name,
        "policy": units.policy,
        "p_limit_mw": cells(base * np.minimum(outcome.cap, units.p_limit)),
        "curtailed_share": outcome.curtailed_share.tolist(),
        "device": [unit.device for unit in study.settings.inverter],
    }
    return [InverterRow(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]


def _bus_rows(study: Study, outcome: Dispatch, state: OperatingPoint, before: OperatingPoint) -> list[BusRow]:
    per_unit, feeder, area_tree = study.per_unit, study.per_unit.feeder, study.area_tree

    def pu(u: Array) -> Array:
        return np.sqrt(np.maximum(u, 0)) * np.abs(feeder.ratio)

    limits = (feeder.v_min, feeder.v_max, pu(outcome.limits.u_min), pu(outcome.limits.u_max))
    columns: list[Any] = [
        feeder.name,
        [None if parent < 0 else feeder.name[parent] for parent in feeder.parent],
        [area_tree.names[agent] for agent in area_tree.owner],
        pu(state.u).tolist(),
        cells(pu(state.to_ground**2)),
        *(cells(np.where(feeder.is_limited, limit, np.nan)) for limit in limits),
        *(cells(100 * per_unit.unbalance_by_node(point.vuf)) for point in (state, before)),
        [None] * len(feeder.name),
        per_unit.references(),
        cells(pu(before.ac_u)),
    ]
    return list(map(BusRow, *columns))


def _line_rows(study: Study, state: OperatingPoint) -> list[LineRow]:
    feeder, base = study.per_unit.feeder, study.per_unit.base_mva
    fed = feeder.parent >= 0
    flow, ends = base * state.flow[fed], (feeder.name[feeder.parent[fed]], feeder.name[fed])
    return list(map(LineRow, *ends, flow.real.tolist(), flow.imag.tolist(), cells(base * feeder.rating[fed])))
