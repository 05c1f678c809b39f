"""Solving a study."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from admm_grid.errors import ConvergenceError
from admm_grid.results.result import HistoryRow, RecordRow, Result
from admm_grid.runs.dispatcher import Dispatcher
from admm_grid.runs.grid import solve_grid
from admm_grid.runs.opendss_plan import script_notes
from admm_grid.runs.tabulate import tabulate
from admm_grid.study.study import Study
from agents import Iteration, Message
from agents.world import current_world


def solve(
    study: Study,
    *,
    on_iteration: Callable[[Iteration], None] | None = None,
    trace: Callable[[Message], None] | None = None,
    compare: bool = True,
    on_pass: Callable[[int, str], None] | None = None,
) -> Result:
    """Find the inverters' set-points. Check the result's `status`: an infeasible study is an answer, not an error.

    `on_iteration` can inspect every agent of this process after each iteration, and `trace` gets every message that
    they send. `on_pass` gets the number and the kind of each pass along the feeder. `compare` also solves the model
    centrally, to report the gap. Under an MPI launcher every rank must call this, and every rank gets the result.
    """
    world, settings = current_world(), study.settings
    world.meet("solve", lambda: study.fingerprint(None))
    if settings.transmission:
        return world.from_root(lambda: solve_grid(study, world.size))
    per_unit, objective = study.per_unit, study.objective
    history: list[HistoryRow] = []

    def observe(iteration: Iteration) -> None:
        residuals = iteration.primal_residual, iteration.dual_residual
        total_q = per_unit.base_mva * iteration.total
        cost = {"losses_kw": math.nan} | {objective.column: objective.shown(iteration.cost)}
        row = HistoryRow(
            iteration.number, iteration.round, *residuals, total_q_mvar=total_q, kind=iteration.kind, **cost
        )
        history.append(row)
        if on_iteration:
            on_iteration(iteration)

    started = time.perf_counter()
    dispatcher = Dispatcher(study, world, observe, trace)
    if on_pass and dispatcher.tree:
        dispatcher.tree.on_pass = on_pass
    outcome = dispatcher.dispatch(study)
    (iterations, traffic), seconds = dispatcher.effort(), time.perf_counter() - started
    run = vars(traffic) | {"iterations": iterations, "history": history, "ranks": world.size, "solve_seconds": seconds}
    run["records"] = [RecordRow(**vars(record)) for record in dispatcher.records()]

    def report() -> Result:
        if not compare or settings.solver.method == "central" or outcome.status == "infeasible":
            return tabulate(study, outcome, None, **run)
        try:
            central = dispatcher.centrally(study, held_as=outcome)
        except ConvergenceError as error:
            result = tabulate(study, outcome, None, **run)
            return replace(result, notes=[*result.notes, f"No gap is given, as the central comparison failed: {error}"])
        return tabulate(study, outcome, central, **run)

    return replace(world.from_root(lambda: _with_script_notes(report())), study=study)


def _with_script_notes(result: Result) -> Result:
    has_script = result.status == "converged" and result.study.network.terms.has_script
    return replace(result, notes=[*result.notes, *script_notes(result)]) if has_script else result
