"""Solving a study."""

import time
from collections.abc import Callable

import numpy as np

from admm_grid.arrays import concatenate, take
from admm_grid.dispatch.partition import cut_areas, divide, head_buses
from admm_grid.dispatch.run import Dispatch, dispatch
from admm_grid.network.region import Region
from admm_grid.study.result import HistoryRow, Result
from admm_grid.study.study import Study
from admm_grid.study.tabulate import tabulate
from agents import Iteration, Message
from agents.tree import Tree
from agents.world import current_world


def solve(
    study: Study,
    *,
    on_iteration: Callable[[Iteration], None] | None = None,
    trace: Callable[[Message], None] | None = None,
    compare: bool = True,
) -> Result:
    """Find the inverters' set-points. Check the result's `status`: an infeasible study is an answer, not an error.

    `on_iteration` can inspect every agent of this process after each iteration, and `trace` gets every message that
    they send. `compare` also solves the model centrally, to report the gap. Under an MPI launcher every rank must
    call this, and every rank gets the result.
    """
    world, plant, settings = current_world(), study.plant, study.settings
    history: list[HistoryRow] = []

    def observe(iteration: Iteration) -> None:
        residuals = iteration.primal_residual, iteration.dual_residual
        totals = 1000 * plant.base_mva * iteration.cost, plant.base_mva * iteration.total
        history.append(HistoryRow(iteration.number, 1, *residuals, *totals))
        if on_iteration:
            on_iteration(iteration)

    def centrally() -> Dispatch:
        solver = settings.solver.model_copy(update={"method": "central"})
        return dispatch(
            Region.whole(plant.feeder, plant.inverters), settings.uncertainty, settings.risk, solver, observe
        )

    started = time.perf_counter()
    names, is_central = plant.feeder.name.tolist(), settings.solver.method == "central"
    division = divide(
        names,
        plant.feeder.parent,
        head_buses(names, plant.inverters.bus, [] if is_central else settings.solver.partition),
    )
    if is_central:
        outcome = world.from_root(centrally)
    else:
        with world.failing_together():
            region = Region(
                Tree(division.names, division.parent, world, trace), cut_areas(plant.feeder, plant.inverters, division)
            )
            part = dispatch(region, settings.uncertainty, settings.risk, settings.solver, observe)
            parts, buses, units = zip(*world.gather((part, region.feeder.number, region.inverters.number)), strict=True)
        order = np.argsort(np.concatenate(buses))[plant.feeder.number]
        outcome = Dispatch(
            part.status,
            np.concatenate([p.q for p in parts])[np.argsort(np.concatenate(units))],
            take(concatenate([p.limits for p in parts]), order),
            {kind: np.concatenate([p.unmet[kind] for p in parts])[order] for kind in part.unmet},
        )
    seconds = time.perf_counter() - started

    def report() -> Result:
        central = centrally() if compare and not is_central and outcome.status != "infeasible" else None
        return tabulate(study, division, outcome, central, history, world.size, seconds)

    return world.from_root(report)
