"""From a dispatch to a result. Every figure is recomputed from the set-points, not read from agents' copies."""

import platform
from importlib.metadata import version
from typing import Any

import numpy as np

from admm_grid.arrays import Array, Mask, Names, cells
from admm_grid.control.equilibrium import SetPoints
from admm_grid.dispatch.outcome import Dispatch
from admm_grid.network.hosted import HostedAreas
from admm_grid.network.inverters import reactive_limit
from admm_grid.results.result import BusRow, CentralOptimum, HistoryRow, InverterRow, LimitRow, LineRow, Result
from admm_grid.runs.operating_point import OperatingPoint
from admm_grid.study.study import Study
from admm_grid.wording import listed

# A network limit binds within this many tolerances, and an inverter's within this share of its range.
BINDING_TOLERANCES, BINDING_SHARE = 5, 1e-4
LIMIT_NAMES = {
    "v_min": "the lower voltage limit (v_min) at",
    "v_max": "the upper voltage limit (v_max) at",
    "line": "the rating of the line into",
    "reserve": "the droop's reactive reserve (lower droop_q) at",
    "storage": "the droop's storage reserve (lower droop_p or raise storage_mw) at",
}


def versions() -> dict[str, str]:
    packages = ("admm-grid", "numpy", "scipy", "osqp", "clarabel")
    return {"python": platform.python_version()} | {name: version(name) for name in packages}


def tabulate(
    study: Study, outcome: Dispatch, central: Dispatch | None, history: list[HistoryRow], **run: Any
) -> Result:
    per_unit, base = study.per_unit, study.per_unit.base_mva
    hosted = per_unit.whole()
    state = OperatingPoint(study, hosted, outcome.q, outcome.storage)
    before = OperatingPoint(study, hosted, *np.zeros((2, len(outcome.q))))
    optimum, notes = None, list(per_unit.notes)
    if central and central.status == "converged":
        best = OperatingPoint(study, hosted, central.q, central.storage)
        gap = state.objective / best.objective - 1 if best.objective > 1e-12 else 0.0
        q = base * central.q
        optimum = CentralOptimum(best.losses_kw, float(q.sum()), gap, q.tolist(), best.vuf_squared)
    binding = {}
    if study.settings.control.mode == "tracking":
        broken = state.loop.violations(state.ac)
        buses = per_unit.feeder.name
        names = {"v_min": buses, "v_max": buses, "line": buses[np.isfinite(per_unit.feeder.rating)]}
        notes += [
            f"The equilibrium breaks {LIMIT_NAMES[kind]} {listed(buses[broken[kind][:, 0]])}."
            for kind, buses in names.items()
            if broken[kind].any()
        ]
    elif outcome.status == "converged":
        binding = _binding(hosted, outcome, state, study.settings.solver.tolerance)
    return Result(
        study=study,
        status=outcome.status,
        message=explain(study, outcome),
        iterations=len(history),
        agents=len(study.area_tree.names),
        losses_kw=state.losses_kw,
        ac_losses_kw=state.ac_losses_kw,
        initial_losses_kw=before.losses_kw,
        initial_ac_losses_kw=before.ac_losses_kw,
        total_q_mvar=float(base * outcome.q.sum()),
        safety_factor=outcome.safety_factor,
        central=optimum,
        binding=[LimitRow(kind, bus) for kind, mask in binding.items() for bus in _named(study, mask)],
        unmet=[LimitRow(kind, bus) for kind, mask in outcome.unmet.items() for bus in _named(study, mask)],
        notes=notes,
        inverters=_inverter_rows(study, outcome, state),
        buses=_bus_rows(study, outcome, state, before),
        lines=_line_rows(study, state),
        history=history,
        versions=versions(),
        vuf_squared=state.vuf_squared,
        total_vuf_percent=state.total_vuf_percent,
        initial_total_vuf_percent=before.total_vuf_percent,
        **run,
    )


def _named(study: Study, mask: Mask) -> Names:
    """The marked buses in the order of the case file."""
    feeder = study.per_unit.feeder
    return feeder.name[mask][np.argsort(feeder.number[mask])]


def explain(study: Study, outcome: Dispatch) -> str:
    """Why a dispatch did not converge; empty if it did."""
    return _infeasibility(study, outcome) if outcome.status == "infeasible" else _failure(study, outcome)


def _failure(study: Study, outcome: Dispatch) -> str:
    """Why the run was given up, and which control loops have no rest at the forecast."""
    if not (outcome.failure and study.settings.is_responsive):
        return outcome.failure
    hosted, units = study.per_unit.whole(), study.per_unit.inverters
    tracking = study.settings.control.mode == "tracking"
    set_points = SetPoints(np.nan_to_num(units.held_q), units.reference_flow) if tracking else SetPoints(outcome.q)
    restless = study.closed_loop(hosted, study.settings.solver.model).at_forecast(set_points).restless[:, 0]
    if not restless.any():
        return outcome.failure
    buses = listed(_named(study, hosted.at_buses(restless)))
    return f"The control loop does not settle at {buses}, though the power flow has a solution. Try a gentler policy."


def _infeasibility(study: Study, outcome: Dispatch) -> str:
    risk = study.settings.risk
    unmet = {kind: _named(study, mask) for kind, mask in outcome.unmet.items() if mask.any()}
    limits = [f"{LIMIT_NAMES[kind]} {listed(buses, *study.network.terms.nouns)}" for kind, buses in unmet.items()]
    margins = "" if risk.method == "none" else f", with the margins of '{risk.method}' at epsilon = {risk.epsilon:g}"
    return f"No set-points meet {' together with '.join(limits)}{margins}."


def _binding(hosted: HostedAreas, outcome: Dispatch, state: OperatingPoint, tolerance: float) -> dict[str, Mask]:
    limits, q = outcome.limits, hosted.at_buses(outcome.q)
    excesses = limits.excess(state.u, state.flow.imag)
    binding = {kind: excess > -BINDING_TOLERANCES * tolerance for kind, excess in excesses.items()}
    near = BINDING_SHARE * (limits.q_max - limits.q_min)
    at_top, reserved = q > limits.highest_q - near, limits.reserve > 0
    return binding | {"q_min": q < limits.q_min + near, "q_max": at_top & ~reserved, "reserve": at_top & reserved}


def _inverter_rows(study: Study, outcome: Dispatch, state: OperatingPoint) -> list[InverterRow]:
    per_unit, units, limits = study.per_unit, study.per_unit.inverters, outcome.limits
    p = units.forecast + outcome.storage
    capacity, dispatched = reactive_limit(units.rating, p), units.is_dispatched
    tracking = study.settings.control.mode == "tracking"
    reference_flow = units.reference_flow if tracking else state.measured_flow
    powers = {
        "rating_mva": units.rating,
        "p_mw": p,
        "q_mvar": outcome.q,
        "q_min_mvar": np.where(dispatched, limits.q_min[units.bus], -capacity),
        "q_max_mvar": np.where(dispatched, limits.highest_q[units.bus], capacity),
        "capacity_mvar": capacity,
        "reserve_mvar": limits.reserve[units.bus],
        "reference_q_mvar": np.where(np.isnan(units.held_q) | ~units.has_set_point, outcome.q, units.held_q),
        "reference_flow_mw": reference_flow.real,
        "reference_flow_mvar": reference_flow.imag,
    }
    return [
        InverterRow(
            bus=bus, policy=policy, **{key: float(per_unit.base_mva * value[row]) for key, value in powers.items()}
        )
        for row, (bus, policy) in enumerate(zip(units.name, units.policy, strict=True))
    ]


def _bus_rows(study: Study, outcome: Dispatch, state: OperatingPoint, before: OperatingPoint) -> list[BusRow]:
    feeder, area_tree = study.per_unit.feeder, study.area_tree

    def pu(u: Array) -> Array:
        return np.sqrt(np.maximum(u, 0)) * np.abs(feeder.ratio)

    def percent(vuf: Array) -> Array:
        return 100 * study.per_unit.unbalance_by_node(vuf)

    limits = (feeder.v_min, feeder.v_max, pu(outcome.limits.u_min), pu(outcome.limits.u_max))
    columns: list[Any] = [
        feeder.name,
        [None if parent < 0 else feeder.name[parent] for parent in feeder.parent],
        [area_tree.names[agent] for agent in area_tree.owner],
        pu(state.u).tolist(),
        cells(pu(state.ac_u)),
        *(cells(np.where(feeder.is_limited, limit, np.nan)) for limit in limits),
        cells(percent(state.vuf)),
        cells(percent(before.vuf)),
    ]
    return list(map(BusRow, *columns))


def _line_rows(study: Study, state: OperatingPoint) -> list[LineRow]:
    feeder, base = study.per_unit.feeder, study.per_unit.base_mva
    fed = feeder.parent >= 0
    flow, ends = base * state.flow[fed], (feeder.name[feeder.parent[fed]], feeder.name[fed])
    return list(map(LineRow, *ends, flow.real.tolist(), flow.imag.tolist(), cells(base * feeder.rating[fed])))
