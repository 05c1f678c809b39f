"""Comparing algorithms on one study and one set of links, each with its best parameters."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product, takewhile
from typing import Any

from admm_grid.errors import ConvergenceError, InfeasibleError, InputError
from admm_grid.results.comparison import Comparison, CurveRow, MethodRow
from admm_grid.runs.dispatcher import Dispatcher
from admm_grid.runs.explaining import explain, no_room_notes
from admm_grid.runs.operating_point import with_no_control
from admm_grid.runs.tabulate import versions
from admm_grid.runs.trial import MethodTrial
from admm_grid.study.limits_in_force import limits_in_force
from admm_grid.study.own_code import TEXTBOOK
from admm_grid.study.study import Study
from admm_grid.study.unused_keys import unused_in_plan
from admm_grid.wording import suggestion
from agents.algorithms import BUILT_IN
from agents.mpi.ranks import World
from agents.user_code import parameters
from agents.world import current_world

TARGET_GAP, TARGET_VIOLATION = 1e-3, 1e-4
TEXTBOOK_PENALTIES = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)


def compare(study: Study, methods: Iterable[str] | None = None) -> Comparison:
    """Run each method with every parameter of its grid, and keep its best. Our ADMM and the textbook's always run.

    `methods` are by default the built-in ones and the study's own `algorithms`. Raises `ConvergenceError` if the
    study has no central optimum. Under an MPI launcher every rank must call this; they share the runs.
    """
    world = current_world()
    methods = methods if methods is None or isinstance(methods, str) else list(methods)
    world.meet("compare", lambda: study.fingerprint(methods))
    trials = method_trials(study, methods)
    with world.failing_together():
        parts = world.gather([trial.findings() for trial in trials[world.rank :: world.size]])
    return best_of(study, trials, [parts[place % world.size][place // world.size] for place in range(len(trials))])


def method_trials(study: Study, methods: Iterable[str] | None) -> list[MethodTrial]:
    if study.settings.transmission or study.settings.control.mode == "tracking":
        raise InputError(f"{study.name}: a comparison needs a feeder study that plans its own set-points.")
    known = ["admm", TEXTBOOK, *BUILT_IN, *study.algorithms]
    names = [methods] if isinstance(methods, str) else list(known if methods is None else methods)
    names = [name if name in known else name.lower().replace("-", "_") for name in names]
    for name in names:
        if name not in known:
            raise InputError(f"{study.name}: unknown method '{name}' to compare; {suggestion(name, known)}")
    variants = [(name, *variant) for name in dict.fromkeys([*known[:2], *names]) for variant in _variants(study, name)]
    try:
        study.settings.links.faults(variants[0][2].area_tree)
    except LookupError as error:
        raise InputError(f"{study.name}: in [links], {error}") from None
    optimum = Dispatcher(variants[0][2], World()).centrally(variants[0][2])
    if optimum.status != "converged":
        kind = InfeasibleError if optimum.status == "infeasible" else ConvergenceError
        raise kind(f"{study.name}: there is no optimum to compare with. {explain(study, optimum)}")
    return [MethodTrial(*variant, optimum) for variant in variants]


def best_of(study: Study, trials: Sequence[MethodTrial], findings: Sequence[Mapping[str, Any]]) -> Comparison:
    runs = [(_row(trial, found), found["course"]) for trial, found in zip(trials, findings, strict=True)]
    names = dict.fromkeys(trial.method for trial in trials)
    best = [min((run for run in runs if run[0].method == name), key=lambda run: _rank(run[0])) for name in names]
    return Comparison(
        name=study.name,
        target_gap=TARGET_GAP,
        target_violation=TARGET_VIOLATION,
        methods=[row for row, _ in best],
        trials=[row for row, _ in runs],
        curves=[CurveRow(row.method, *point) for row, course in best for point in course],
        notes=study.notes + unused_in_plan(study.settings, names) + no_room_notes(study, trials[0].optimum),
        study=study.to_stored()[0],
        versions=versions(),
        limits_in_force=limits_in_force(study),
        objective=study.objective.label,
        initial_objective_value=with_no_control(study).objective_value,
    )


def _variants(study: Study, name: str) -> list[tuple[dict[str, float], Study]]:
    """A parameter that the study has set is kept, and not varied."""
    solver = study.settings.solver

    def with_solver(**keys: Any) -> Study:
        changed = solver.model_copy(update={"method": "admm", "penalty": "auto"} | keys)
        return replace(study, settings=study.settings.model_copy(update={"solver": changed}))

    if name == "admm":
        return [({}, with_solver())]
    if name == TEXTBOOK:
        penalties = TEXTBOOK_PENALTIES if solver.penalty == "auto" else [solver.penalty]
        return [({"penalty": penalty}, with_solver(penalty=penalty)) for penalty in penalties]
    kind, table = {**BUILT_IN, **study.algorithms}[name], name if name in BUILT_IN else "parameters"
    defaults = parameters(kind)
    given = {key: value for key, value in (getattr(solver, table) or {}).items() if defaults.get(key, value) != value}
    grid = {**kind.grid, **{key: [value] for key, value in given.items()}}
    points = [dict(zip(grid, map(float, values), strict=True)) for values in product(*grid.values())]
    return [(point, with_solver(method=name, **{table: defaults | point})) for point in points]


def _row(trial: MethodTrial, found: Mapping[str, Any]) -> MethodRow:
    iterations, exchanges, size, gap, violation = found["course"][-1]
    within = list(takewhile(lambda point: _miss(*point[3:]) <= 1, reversed(found["course"])))
    first = within[-1][1:3] if within else (None, None)
    counts = iterations, exchanges, found["messages"], size
    return MethodRow(
        trial.method,
        str(trial),
        found["status"],
        gap,
        violation,
        first[0],
        first[1],
        *counts,
        found["message"],
        found.get("objective_value"),
    )


def _miss(gap: float | None, violation: float | None) -> float:
    """In multiples of the targets."""
    return math.inf if gap is None or violation is None else max(gap / TARGET_GAP, violation / TARGET_VIOLATION)


def _rank(row: MethodRow) -> tuple[bool, float, float]:
    """Of the runs that converge, or else of all: the first to reach the targets, or else the nearest."""
    return row.status != "converged", row.exchanges_to_target or math.inf, _miss(row.gap, row.violation)
