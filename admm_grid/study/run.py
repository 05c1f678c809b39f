"""Solving a study."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from admm_grid.dispatch.balanced import BalancedModel
from admm_grid.dispatch.outcome import Dispatch, Task, assemble
from admm_grid.dispatch.planning import Planning
from admm_grid.dispatch.tracking import Tracking, track_by_passes
from admm_grid.dispatch.unbalanced import UnbalancedModel
from admm_grid.network.region import AnyRegion, Region
from admm_grid.study.grid_run import solve_grid
from admm_grid.study.result import HistoryRow, Result
from admm_grid.study.samples import planning_draw
from admm_grid.study.study import Study
from admm_grid.study.tabulate import Run, tabulate
from admm_grid.study.trials import make_trial
from agents import Iteration, Message
from agents.settings import Faults, Options
from agents.tree import Traffic, Tree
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
    division, is_central = study.division, settings.solver.method == "central"
    penalty = None if settings.solver.penalty == "auto" else settings.solver.penalty
    faults = Faults() if is_central else settings.links.faults(division)
    options = Options(penalty, settings.solver.fast_path, faults, settings.links.on_missing == "stale")
    history: list[HistoryRow] = []

    def observe(iteration: Iteration) -> None:
        residuals = iteration.primal_residual, iteration.dual_residual
        is_vuf = settings.solver.objective == "vuf"
        losses, vuf_squared = (math.nan, iteration.cost) if is_vuf else (1000 * plant.base_mva * iteration.cost, None)
        total_q = plant.base_mva * iteration.total
        history.append(HistoryRow(iteration.number, iteration.round, *residuals, losses, total_q, vuf_squared))
        if on_iteration:
            on_iteration(iteration)

    def dispatch(region: AnyRegion, method: str) -> Dispatch:
        solver = settings.solver.model_copy(update={"method": method})
        draw = planning_draw(settings, study.measured, len(plant.feeder.name))
        trial = make_trial(study, region, solver.model)
        task = Task(region, trial, draw, settings.risk, solver, options, settings.is_responsive, observe)
        if settings.control.mode == "tracking":
            return Tracking(task, region).run() if isinstance(region, Region) else track_by_passes(task)
        model = BalancedModel(task, region) if isinstance(region, Region) else UnbalancedModel(task, region)
        return Planning(task, model).run()

    def centrally() -> Dispatch:
        return dispatch(plant.whole(), "central")

    started = time.perf_counter()
    if is_central:
        outcome, traffic = world.from_root(centrally), Traffic()
    else:
        with world.failing_together():
            tree = Tree(division.names, division.parent, world, trace)
            region = plant.region(tree, division)
            outcome = assemble(region, dispatch(region, "admm"), plant.feeder.number)
            traffic = tree.total_traffic()
    run = Run(division, history, world.size, time.perf_counter() - started)

    def report() -> Result:
        central = centrally() if compare and not is_central and outcome.status != "infeasible" else None
        return tabulate(study, run, outcome, central)

    return replace(world.from_root(report), study=study, **vars(traffic))
