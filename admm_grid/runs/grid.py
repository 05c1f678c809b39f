"""Solving a transmission study, and its plan as a result and back."""

import time
from typing import Any

import numpy as np

from admm_grid.arrays import Array, cells
from admm_grid.powerflow.newton import branch_flows
from admm_grid.results.result import BusRow, GeneratorRow, LimitRow, LineRow, Result, StepRow, WindRow
from admm_grid.runs.tabulate import versions
from admm_grid.study.study import Study
from admm_grid.study.unused_keys import unused_in_plan
from admm_grid.transmission.grid import Grid, NoPlanError, Plan
from admm_grid.transmission.methods import solver

# A limit binds within this many pu.
BINDING = 1e-5


def solve_grid(study: Study, ranks: int) -> Result:
    solve = solver(study.problem)
    started = time.perf_counter()
    try:
        plan = solve(study.problem)
        steps, found = plan.steps, _findings(study.problem.grid, plan, study.problem.settings.model != "dc")
    except NoPlanError as error:
        unmet = [LimitRow(*limit) for limit in error.unmet]
        steps, found = error.steps, {"status": error.status, "message": str(error), "unmet": unmet}
    blank: dict[str, Any] = {"status": "converged", "message": "", "agents": 1, "total_q_mvar": 0.0}
    blank |= {name: [] for name in ("binding", "unmet", "inverters", "buses", "lines", "history")}
    blank |= dict.fromkeys(("ac_losses_kw", "initial_ac_losses_kw", "safety_factor", "central"))
    blank |= dict.fromkeys(("losses_kw", "initial_losses_kw"), np.nan)
    rows = [StepRow(number, float(step.cost), float(step.change)) for number, step in enumerate(steps, 1)]
    blank |= {"iterations": len(steps), "ranks": ranks, "solve_seconds": time.perf_counter() - started}
    found["notes"] = [*_input_notes(study), *found.get("notes", [])]
    return Result(study, steps=rows, versions=versions(), **(blank | found))


def _input_notes(study: Study) -> list[str]:
    problem, notes = study.problem, [*study.network.notes, *(study.measured.notes if study.measured else ())]
    if problem.settings.model == "dc" and problem.grid.operating.capability:
        notes.append("The dc model has no reactive power, so capability curves and loads' power factors do not apply.")
    return notes + unused_in_plan(study.settings)


def stored_plan(result: Result) -> Plan:
    base = result.study.problem.grid.network.base_mva
    p, q, participation = np.array([[row.p_mw, row.q_mvar, row.participation] for row in result.generators]).T
    voltage = np.array([row.v_pu * np.exp(1j * np.radians(row.angle_deg or 0.0)) for row in result.buses])
    flow = np.array([complex(row.p_mw, row.q_mvar) / base for row in result.lines])
    wind = np.array([row.q_per_p for row in result.wind])
    return Plan(result.cost or 0.0, p / base, q / base, participation, voltage, flow, wind)


def _findings(grid: Grid, plan: Plan, is_ac: bool) -> dict[str, Any]:
    network, limits, base = grid.network, grid.operating, grid.network.base_mva
    buses, branches, names = network.buses, network.branches, np.array(network.buses.name, dtype=object)
    sizes = {"p": plan.p, "q": plan.q, "v": plan.voltage, "line": plan.flow}
    margin = {kind: plan.margins.get(kind, np.full(len(values), np.nan)) for kind, values in sizes.items()}
    ends = branch_flows(network, plan.voltage) if is_ac else (plan.flow, -plan.flow)
    v = np.abs(plan.voltage)
    q_min, q_max = grid.q_limits(plan.p) if is_ac else (limits.q_min, limits.q_max)
    # From the balance, which a relaxed plan keeps even where its voltages are no power flow.
    surplus = plan.p.sum() - grid.net_load.real.sum() - buses.shunt.real @ v**2
    losses_kw = 1000 * base * float(surplus) if is_ac else 0.0

    def megas(*columns: Array) -> list[list[float | None]]:
        return [cells(base * column) for column in columns]

    ranges = {
        "p": (grid.generator_names, plan.p, limits.p_min, limits.p_max, grid.is_adjustable),
        "q": (grid.generator_names, plan.q, q_min, q_max, is_ac & ~grid.keeps_power_factor),
        "v": (names, v, buses.v_min, buses.v_max, is_ac),
    }
    binding = [
        LimitRow(f"{kind}_{side}", bus)
        for kind, (places, value, low, high, applies) in ranges.items()
        for side, room in (("min", value - low), ("max", high - value))
        for bus in places[applies & (room - np.nan_to_num(margin[kind]) < BINDING)]
    ]
    room = branches.rating - np.abs(ends).max(axis=0) - np.nan_to_num(margin["line"])
    binding += [LimitRow("line", name) for name in grid.line_names[room < BINDING]]
    across = np.angle(plan.voltage[branches.start] / plan.voltage[branches.end])
    room = np.minimum(across - limits.angle_min, limits.angle_max - across)
    binding += [LimitRow("angle", name) for name in grid.line_names[np.abs(room) < BINDING]]
    v_limits = (buses.v_min, buses.v_max, buses.v_min + margin["v"], buses.v_max - margin["v"])
    voltages = [v.tolist(), *(cells(np.where(is_ac, column, np.nan)) for column in (v, *v_limits))]
    angles = np.angle(plan.voltage, deg=True).tolist()
    outputs = *megas(plan.p, plan.q), plan.participation.tolist()
    bounds = megas(limits.p_min, limits.p_max, q_min, q_max, margin["p"], margin["q"])
    flows = megas(plan.flow.real, plan.flow.imag, branches.rating, margin["line"])
    wind = *megas(grid.wind.forecast, grid.wind.forecast * plan.wind_q_per_p), plan.wind_q_per_p.tolist()
    return {
        "cost": float(plan.cost),
        "losses_kw": losses_kw,
        "ac_losses_kw": losses_kw if is_ac else None,
        "total_q_mvar": base * float(plan.q.sum()),
        "binding": binding,
        "notes": plan.notes,
        "details": {name: float(value) for name, value in plan.details.items()},
        "generators": list(map(GeneratorRow, names[network.generators.bus], *outputs, *bounds)),
        "wind": list(map(WindRow, names[grid.wind.bus], *wind)),
        "lines": list(map(LineRow, names[branches.start], names[branches.end], *flows)),
        "buses": [
            BusRow(bus, None, bus, *row, angle_deg=angle)  # type: ignore[misc]
            for bus, angle, *row in zip(names, angles, *voltages, strict=True)
        ],
    }
