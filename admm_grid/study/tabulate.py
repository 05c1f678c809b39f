"""From a dispatch to a result. Every figure is recomputed from the set-points, not read from agents' copies."""

import math
import platform
from importlib.metadata import version
from typing import Any

import numpy as np

from admm_grid.arrays import Array, Mask
from admm_grid.control.capacity import reactive_limit
from admm_grid.dispatch.partition import Division
from admm_grid.dispatch.run import Dispatch
from admm_grid.network.region import Region
from admm_grid.powerflow.lindistflow import dispatched_flow, linear_losses
from admm_grid.powerflow.sweep import sweep
from admm_grid.study.result import BusRow, CentralOptimum, HistoryRow, InverterRow, LimitRow, LineRow, Result
from admm_grid.study.study import Study
from admm_grid.wording import listed

# A limit within this many solver tolerances counts as binding.
BINDING = 3


def tabulate(
    study: Study,
    division: Division,
    outcome: Dispatch,
    central: Dispatch | None,
    history: list[HistoryRow],
    ranks: int,
    seconds: float,
) -> Result:
    plant, limits, q = study.plant, outcome.limits, outcome.q
    feeder, inverters, base = plant.feeder, plant.inverters, plant.base_mva
    region = Region.whole(feeder, inverters)
    flow, u = dispatched_flow(region, q)
    ac = sweep(
        region,
        (feeder.load - feeder.generation)[:, None]
        - region.at_buses(inverters.forecast[:, None] + 1j * np.column_stack([q, 0 * q])),
    )
    ac_losses = cells(1000 * base * ac.losses(feeder))
    ratio = np.abs(feeder.ratio)

    def losses(q: Array) -> float:
        return 1000 * base * linear_losses(feeder, dispatched_flow(region, q)[0])

    def pu(u: Array) -> Array:
        return np.sqrt(np.maximum(u, 0)) * ratio

    def rows(masks: dict[str, Mask]) -> list[LimitRow]:
        return [LimitRow(kind, bus) for kind, mask in masks.items() for bus in feeder.name[mask]]

    near = BINDING * study.settings.solver.tolerance
    binding = {kind: excess > -near for kind, excess in limits.excess(u, flow.imag).items()}
    has_room = limits.q_max > limits.q_min
    at_bus = region.at_buses(q)
    margin = 1e-4 * (limits.q_max - limits.q_min)
    binding |= {
        "q_min": has_room & (at_bus < limits.q_min + margin),
        "q_max": has_room & (at_bus > limits.q_max - margin),
    }
    message = ""
    if outcome.status == "infeasible":
        message = (
            "No set-points meet "
            + " together with ".join(
                f"{kind} at {listed(feeder.name[mask])}" for kind, mask in outcome.unmet.items() if mask.any()
            )
            + "."
        )
    elif outcome.status == "iteration_limit":
        message = f"The agents had not agreed after {len(history)} iterations. Raise solver.max_iterations."
    parents: list[Any] = [None if parent < 0 else feeder.name[parent] for parent in feeder.parent]
    bounds = [
        cells(np.where(feeder.is_source, np.nan, v))
        for v in (feeder.v_min, feeder.v_max, pu(limits.u_min), pu(limits.u_max))
    ]
    powers = [
        inverters.rating,
        inverters.forecast,
        q,
        limits.q_min[inverters.bus],
        limits.q_max[inverters.bus],
        reactive_limit(inverters.rating, inverters.forecast),
    ]
    return Result(
        study=study,
        status=outcome.status,
        message=message,
        iterations=len(history),
        agents=len(division.names),
        ranks=ranks,
        solve_seconds=seconds,
        losses_kw=losses(q),
        ac_losses_kw=ac_losses[0],
        initial_losses_kw=losses(0 * q),
        initial_ac_losses_kw=ac_losses[1],
        total_q_mvar=float(base * q.sum()),
        central=None
        if central is None
        else CentralOptimum(
            losses(central.q),
            float(base * central.q.sum()),
            losses(q) / max(losses(central.q), 1e-12) - 1,
            (base * central.q).tolist(),
        ),
        binding=rows(binding) if outcome.status == "converged" else [],
        unmet=rows(outcome.unmet),
        notes=plant.notes,
        inverters=list(map(InverterRow, feeder.name[inverters.bus], *((base * p).tolist() for p in powers))),
        buses=list(
            map(
                BusRow,
                feeder.name,
                parents,
                [division.names[a] for a in division.owner],
                pu(u).tolist(),
                cells(np.abs(ac.voltage[:, 0]) * ratio),
                *bounds,
            )
        ),
        lines=[
            row
            for row in map(
                LineRow,
                parents,
                feeder.name,
                (base * flow.real).tolist(),
                (base * flow.imag).tolist(),
                cells(base * feeder.rating),
            )
            if row.from_bus is not None
        ],
        history=history,
        versions={"python": platform.python_version()}
        | {name: version(name) for name in ("admm-grid", "numpy", "scipy", "osqp", "clarabel")},
    )


def cells(values: Array) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]
