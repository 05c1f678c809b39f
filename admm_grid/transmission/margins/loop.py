"""The soc and ac models, without uncertainty or with chance constraints."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from admm_grid.risk.methods import usual_samples
from admm_grid.risk.sampling import Purpose
from admm_grid.transmission.ac import AcOpf
from admm_grid.transmission.grid import Grid, GridProblem, NoPlanError, Plan
from admm_grid.transmission.margins.iteration import MarginLoop
from admm_grid.transmission.margins.limits import Margins
from admm_grid.transmission.margins.shortfall import shortfalls, worst_excess
from admm_grid.transmission.recovery import recover
from admm_grid.transmission.soc import SocOpf

# A recovered solution may pass a limit by this many pu: the cone solver is no more exact.
RECOVERED = 1e-4
# Where the recovery keeps undoing the corrections, the cones are closed after PATIENCE checks.
MOST_CHECKS, PATIENCE = 10, 4
# Bonferroni's split, which needs no samples.
EVEN_BETA = 0.5
CLOSED_LATER = "The AC recovery alone did not keep the limits, so slack cones were penalised until they closed."


def solve(problem: GridProblem) -> Plan:
    """Margins are found around the SOC solution. With slack cones that is no AC point, so they are closed first."""
    settings = problem.settings
    stage = settings.margins.stage or ("relaxed" if problem.risk.method == "none" else "recovered")
    if not (
        settings.model == "soc" and stage == "recovered" and _has_margins(problem) and settings.margins.close_cones
    ):
        return _solve(problem, stage, closes_cones=False)
    try:
        return _solve(problem, stage, closes_cones=True)
    except NoPlanError as error:
        if error.status == "infeasible":
            raise
        plan = _solve(problem, stage, closes_cones=False)
        return replace(plan, notes=[*plan.notes, f"The cones were left slack at first. With them closed: {error}"])


def _has_margins(problem: GridProblem) -> bool:
    return problem.risk.method != "none" and bool(problem.grid.errors.factor.any())


def _solve(problem: GridProblem, stage: str, closes_cones: bool) -> Plan:
    grid, settings = problem.grid, problem.settings
    participation = grid.fixed_participation(settings.participation or "capacity", in_ac=True)
    model = AcOpf(grid, participation) if settings.model == "ac" else SocOpf(grid, participation, stage != "relaxed")
    if isinstance(model, SocOpf):
        model.closes_cones = closes_cones

    def finished(find: Callable[[], Plan]) -> Plan:
        if isinstance(model, AcOpf):
            return find()
        if stage != "recovered":
            return _unrecovered(model, find(), stage)
        plan = _recovered(grid, model, find)
        return replace(plan, notes=[CLOSED_LATER] if model.closes_cones and not closes_cones else [])

    if not _has_margins(problem):
        return finished(lambda: model.solve(Margins.none(grid)))
    is_ac, beta = isinstance(model, AcOpf) or stage == "recovered", settings.margins.beta
    first = beta if isinstance(beta, float) else EVEN_BETA if beta == "search" and not is_ac else np.nan
    loop = MarginLoop(problem, model, first)
    searches, corrects = beta == "search" and loop.beta is not None, settings.margins.correct
    if is_ac and (searches or corrects):
        plan = _tuned(problem, loop, lambda: finished(loop.settle), searches)
    else:
        plan = finished(loop.settle)
    return replace(plan, details=plan.details | _line_details(grid, loop, searches and is_ac))


def _recovered(grid: Grid, model: SocOpf, find: Callable[[], Plan]) -> Plan:
    """The paper's recovery keeps only the generators' limits. Where that is not enough, the cones are closed first."""
    plan = find()
    try:
        found = recover(grid, plan)
        if (excess := worst_excess(grid, found)) > RECOVERED:
            message = f"The recovered solution passes a limit by {excess:.1e} pu."
            raise NoPlanError("iteration_limit", message, plan.steps)
    except NoPlanError:
        if model.closes_cones:
            raise
        model.closes_cones = True
        return _recovered(grid, model, find)
    return replace(found, details={"soc_cost": plan.cost})


def _unrecovered(model: SocOpf, plan: Plan, stage: str) -> Plan:
    kind = "relaxation: its cost is a lower bound" if stage == "relaxed" else "model with linearised angles"
    note = (
        f"This is the SOC {kind}, and its operating point need not be an AC one. "
        "A study with transmission.margins.stage = 'recovered' gives one that is."
    )
    excess = model.grid.network.base_mva * float(model.excess.clip(0.0).sum())
    return replace(plan, details={"cone_slack_mva": excess}, notes=[note])


def _tuned(problem: GridProblem, loop: MarginLoop, find: Callable[[], Plan], searches: bool) -> Plan:
    """Check the plan on AC samples, and tighten what falls short, until nothing does."""
    grid, corrects = problem.grid, problem.settings.margins.correct
    count = problem.uncertainty.samples or usual_samples(problem.risk, 0, len(grid.network.buses.name))
    draw = problem.draw(count, Purpose.TUNING)
    for check in range(1, MOST_CHECKS + 1):
        plan = find()
        short = shortfalls(problem, plan, draw)
        if not any(short[kind].any() for kind in (short if corrects else ["line"])):
            widened = sum(np.atleast_2d(getattr(loop.extra, kind)).any(axis=0).sum() for kind in short)
            details = {"tuning_samples": draw.count, "tuning_rounds": check, "widened_margins": widened}
            return replace(plan, details=plan.details | details)
        if searches:
            short["line"] = loop.choose_beta(short["line"])
        if corrects:
            loop.widen(short)
        if check == PATIENCE and isinstance(loop.model, SocOpf):
            loop.model.closes_cones = True
    message = f"After {MOST_CHECKS} rounds of tuning, the AC samples still break a limit more often than ε allows."
    raise NoPlanError("iteration_limit", message, plan.steps)


def _line_details(grid: Grid, loop: MarginLoop, searched: bool) -> dict[str, float]:
    """A β is named after its direction of flow: `beta_8_30` is for the power that leaves bus 8 for bus 30."""
    details = {"critical_lines": float(loop.critical.any(axis=0).sum())}
    if searched and loop.beta is not None:
        names, ends = grid.network.buses.name, np.array([grid.network.branches.start, grid.network.branches.end])
        for side, line in np.argwhere(~np.isnan(loop.beta)):
            details[f"beta_{names[ends[side, line]]}_{names[ends[1 - side, line]]}"] = loop.beta[side, line]
    return details
