"""Comparing algorithms on one study and one set of links, each with its best parameters."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product, takewhile
from typing import Any, NamedTuple

from admm_grid.dispatch.outcome import Dispatch
from admm_grid.dispatch.settings import SCALED, TEXTBOOK
from admm_grid.errors import ConvergenceError, InfeasibleError, InputError, check_count
from admm_grid.results.comparison import Comparison, CurveRow, MethodRow
from admm_grid.runs.dispatcher import Dispatcher
from admm_grid.runs.explaining import explain, no_repair_notes, no_room_notes
from admm_grid.runs.operating_point import with_no_control
from admm_grid.runs.tabulate import versions
from admm_grid.runs.trial import MethodTrial
from admm_grid.study.limits_in_force import limits_in_force
from admm_grid.study.study import Study
from admm_grid.study.unused_keys import unused_in_plan
from admm_grid.wording import suggestion
from agents.algorithms import BUILT_IN
from agents.mpi.ranks import World
from agents.user_code import parameters
from agents.world import current_world

TARGET_GAP, TARGET_VIOLATION = 1e-3, 1e-4
PENALTIES = {TEXTBOOK: (0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0), SCALED: (0.2, 0.6, 2.0, 6.0, 20.0, 60.0)}
MOST_SEEDS = 1000


class MethodRun(NamedTuple):
    row: MethodRow
    curve: list[CurveRow]


def compare(study: Study, methods: Iterable[str] | None = None, seeds: int = 1) -> Comparison:
    """Run each method with every parameter of its grid, and keep its best. Our ADMM and the textbook's always run.

    `methods` are by default the built-in ones and the study's own `algorithms`. Each run is repeated for so many
    `seeds` of the links and the samples. Raises `ConvergenceError` if the study has no central optimum. Under an MPI
    launcher every rank must call this; they share the runs.
    """
    world = current_world()
    methods = methods if methods is None or isinstance(methods, str) else list(methods)
    world.meet("compare", lambda: study.fingerprint([methods, seeds]))
    trials = method_trials(study, methods, seeds)
    with world.failing_together():
        parts = world.gather([trial.findings() for trial in trials[world.rank :: world.size]])
    return best_of(study, trials, [parts[place % world.size][place // world.size] for place in range(len(trials))])


def method_trials(study: Study, methods: Iterable[str] | None, seeds: int = 1) -> list[MethodTrial]:
    if study.settings.transmission or study.settings.control.mode == "tracking":
        raise InputError(f"{study.name}: a comparison needs a feeder study that plans its own set-points.")
    check_count("seeds", seeds, 1, MOST_SEEDS)
    known = ["admm", TEXTBOOK, SCALED, *BUILT_IN, *study.algorithms]
    names = [methods] if isinstance(methods, str) else list(known if methods is None else methods)
    names = [name if name in known else name.lower().replace("-", "_") for name in names]
    for name in names:
        if name not in known:
            raise InputError(f"{study.name}: unknown method '{name}' to compare; {suggestion(name, known)}")
    trials = []
    for repeat in range(seeds):
        seeded = _with_later_seeds(study, repeat)
        variants = [(name, *each) for name in dict.fromkeys([*known[:2], *names]) for each in _variants(seeded, name)]
        optimum = _optimum(variants[0][2])
        trials += [MethodTrial(*variant, optimum, repeat) for variant in variants]
    return trials


def best_of(study: Study, trials: Sequence[MethodTrial], findings: Sequence[Mapping[str, Any]]) -> Comparison:
    runs = [_run(trial, found) for trial, found in zip(trials, findings, strict=True)]
    repeats: dict[str, dict[str, list[MethodRun]]] = {}
    for run in runs:
        repeats.setdefault(run.row.method, {}).setdefault(run.row.parameters, []).append(run)
    best = [min(variants.values(), key=lambda own: _rank(_median(own))) for variants in repeats.values()]
    unrepaired = [name for name in repeats if any(run.row.lacks_repair for run in runs if run.row.method == name)]
    notes = study.notes + unused_in_plan(study.settings, repeats) + no_room_notes(study, trials[0].optimum)
    return Comparison(
        name=study.name,
        target_gap=TARGET_GAP,
        target_violation=TARGET_VIOLATION,
        methods=list(map(_with_spread, best)),
        trials=[run.row for run in runs],
        curves=[point for own in best for run in own for point in run.curve],
        notes=notes + no_repair_notes(unrepaired),
        study=study.to_stored()[0],
        versions=versions(),
        limits_in_force=limits_in_force(study),
        objective=study.objective.label,
        initial_objective_value=with_no_control(study).objective_value,
        seeds=trials[-1].repeat + 1,
    )


def _with_later_seeds(study: Study, by: int) -> Study:
    tables = {name: getattr(study.settings, name) for name in ("links", "uncertainty")}
    seeded = {name: table.model_copy(update={"seed": table.seed + by}) for name, table in tables.items()}
    return replace(study, settings=study.settings.model_copy(update=seeded))


def _optimum(study: Study) -> Dispatch:
    try:
        study.settings.links.faults(study.area_tree)
    except LookupError as error:
        raise InputError(f"{study.name}: in [links], {error}") from None
    optimum = Dispatcher(study, World()).centrally(study)
    if optimum.status != "converged":
        kind = InfeasibleError if optimum.status == "infeasible" else ConvergenceError
        raise kind(f"{study.name}: there is no optimum to compare with. {explain(study, optimum)}")
    return optimum


def _variants(study: Study, name: str) -> list[tuple[dict[str, float], Study]]:
    """A parameter that the study has set is kept, and not varied."""
    solver = study.settings.solver

    def with_solver(**keys: Any) -> Study:
        changed = solver.model_copy(update={"method": "admm", "penalty": "auto"} | keys)
        return replace(study, settings=study.settings.model_copy(update={"solver": changed}))

    if name == "admm":
        return [({}, with_solver())]
    if name in PENALTIES and name not in study.algorithms:
        is_given = solver.penalty != "auto" and (name == SCALED) == (solver.method == SCALED)
        penalties = [float(solver.penalty)] if is_given else PENALTIES[name]
        return [({"penalty": penalty}, with_solver(method=name, penalty=penalty)) for penalty in penalties]
    kind, table = {**BUILT_IN, **study.algorithms}[name], name if name in BUILT_IN else "parameters"
    defaults = parameters(kind)
    given = {key: value for key, value in (getattr(solver, table) or {}).items() if defaults.get(key, value) != value}
    grid = {**kind.grid, **{key: [value] for key, value in given.items()}}
    points = [dict(zip(grid, map(float, values), strict=True)) for values in product(*grid.values())]
    return [(point, with_solver(method=name, **{table: defaults | point})) for point in points]


def _run(trial: MethodTrial, found: Mapping[str, Any]) -> MethodRun:
    curve = [replace(CurveRow(trial.method, *point), repeat=trial.repeat) for point in found["course"]]
    within = list(takewhile(lambda point: _miss(point.gap, point.violation) <= 1, reversed(curve)))
    end, first = curve[-1], within[-1] if within else None
    row = MethodRow(
        method=trial.method,
        parameters=str(trial),
        status=found["status"],
        gap=end.gap,
        violation=end.violation,
        exchanges_to_target=first.exchanges if first else None,
        bytes_to_target=first.bytes if first else None,
        iterations=end.iteration,
        exchanges=end.exchanges,
        messages=found["messages"],
        bytes=end.bytes,
        message=found["message"],
        objective_value=found["objective_value"],
        algorithm_bytes=end.algorithm_bytes,
        algorithm_bytes_to_target=first.algorithm_bytes if first else None,
        lacks_repair=trial.study.lacks_repair,
        repeat=trial.repeat,
    )
    return MethodRun(row, curve)


def _median(repeats: Sequence[MethodRun]) -> MethodRow:
    """Of two in the middle, the worse."""
    return sorted((run.row for run in repeats), key=_rank)[len(repeats) // 2]


def _with_spread(repeats: Sequence[MethodRun]) -> MethodRow:
    counts = [count for run in repeats if (count := run.row.exchanges_to_target) is not None]
    fewest, most = min(counts, default=None), max(counts, default=None)
    return replace(_median(repeats), runs_on_target=len(counts), fewest_exchanges=fewest, most_exchanges=most)


def _miss(gap: float | None, violation: float | None) -> float:
    """In multiples of the targets."""
    return math.inf if gap is None or violation is None else max(gap / TARGET_GAP, violation / TARGET_VIOLATION)


def _rank(row: MethodRow) -> tuple[bool, float, float]:
    """Of the runs that converge, or else of all: the first to reach the targets, or else the nearest."""
    return row.status != "converged", row.exchanges_to_target or math.inf, _miss(row.gap, row.violation)
