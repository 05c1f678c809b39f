"""Solving a study."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from admm_grid.study.dispatcher import Dispatcher
from admm_grid.study.grid_run import solve_grid
from admm_grid.study.result import HistoryRow, Result
from admm_grid.study.study import Study
from admm_grid.study.tabulate import Run, tabulate
from agents import Iteration, Message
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
    world, settings = current_world(), study.settings
    if settings.transmission:
        return world.from_root(lambda: solve_grid(study, world.size))
    plant = study.plant
    history: list[HistoryRow] = []

    def observe(iteration: Iteration) -> None:
        residuals = iteration.primal_residual, iteration.dual_residual
        is_vuf = settings.solver.objective == "vuf"
        losses, vuf_squared = (math.nan, iteration.cost) if is_vuf else (1000 * plant.base_mva * iteration.cost, None)
        total_q = plant.base_mva * iteration.total
        history.append(HistoryRow(iteration.number, iteration.round, *residuals, losses, total_q, vuf_squared))
        if on_iteration:
            on_iteration(iteration)

    started = time.perf_counter()
    dispatcher = Dispatcher(study, world, observe, trace)
    outcome = dispatcher.dispatch(study)
    traffic = dispatcher.tree.total_traffic()
    run = Run(study.division, history, world.size, time.perf_counter() - started)

    def report() -> Result:
        compares = compare and settings.solver.method == "admm" and outcome.status != "infeasible"
        return tabulate(study, run, outcome, dispatcher.centrally(study) if compares else None)

    return replace(world.from_root(report), study=study, **vars(traffic))
