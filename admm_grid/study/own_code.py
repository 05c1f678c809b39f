"""The algorithms, controllers, hooks, objectives and limits that a study may name, the user's own among them."""

import re
import sys
from collections.abc import Collection, Iterator, Mapping
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from admm_grid.dispatch.objectives import OBJECTIVES
from admm_grid.dispatch.settings import OWN_METHODS, LinkSettings, SolverSettings
from admm_grid.errors import InputError
from admm_grid.study.document import Key, SettingError
from admm_grid.study.settings import ONLINE, SimulationSettings
from admm_grid.tables.text import read_text
from admm_grid.wording import suggestion
from agents.algorithms import BUILT_IN, Algorithm
from agents.comm.hooks import Hook
from agents.user_code import blame, parameters

NONE_GIVEN = "give it as file.py:name on the command line, or pass it to load_study."
CODE = re.compile(r"(.+\.py):(.*)", re.IGNORECASE)
"""How the command line names a class or a function in a file."""


def check_classes(argument: str, given: Mapping[str, type], base: type, taken: Collection[str]) -> None:
    for name, kind in given.items():
        if name in taken:
            raise InputError(f"{argument}: '{name}' is the name of a built-in one; choose another.")
        if not (isinstance(kind, type) and issubclass(kind, base)):
            raise InputError(f"{argument}: '{name}' should be a subclass of admm_grid.{base.__name__}.")
        if not (type(rows := getattr(kind, "message_rows", 1)) is int and rows > 0):
            raise InputError(f"{argument}: message_rows of '{name}' is {rows!r}, but should be a whole number from 1.")
        if not _is_grid(grid := getattr(kind, "grid", {}), kind) and base is Algorithm:
            raise InputError(
                f"{argument}: the grid of '{name}' is {grid!r:.60}, but should give numbers for its parameters, as in "
                "{'step': [0.1, 1]}."
            )


def _is_grid(grid: Any, kind: type) -> bool:
    try:
        return all(key in parameters(kind) and list(map(float, values)) for key, values in grid.items())
    except (AttributeError, TypeError, ValueError):
        return False


def check_name(key: Key, noun: str, name: str, known: Collection[str]) -> None:
    if CODE.fullmatch(name):
        raise SettingError(
            key, f"a study never runs code; give '{name}' on the command line, or pass it to load_study."
        )
    if name not in known:
        raise SettingError(key, f"unknown {noun} '{name}'; {suggestion(name, known) if known else NONE_GIVEN}")


def completed(key: Key, given: Mapping[str, float] | None, kind: type) -> dict[str, float]:
    """With the class's defaults, so that a result records all the values that it ran with."""
    defaults = parameters(kind)
    for name in (given or {}).keys() - defaults:
        hint = suggestion(name, defaults) if defaults else "it has none."
        raise SettingError((*key, name), f"unknown parameter '{'.'.join(map(str, key))}.{name}'; {hint}")
    return {name: float(value) for name, value in (defaults | dict(given or {})).items()}


def with_parameters(solver: SolverSettings, own: Mapping[str, type[Algorithm]]) -> SolverSettings:
    known = BUILT_IN | dict(own)
    check_name(("solver", "method"), "solver.method", solver.method, [*OWN_METHODS, *known])
    for name, kind in BUILT_IN.items():
        completed(("solver", name), getattr(solver, name), kind)
    if solver.method not in known:
        return solver
    table = solver.parameter_table
    return solver.model_copy(update={table: completed(("solver", table), getattr(solver, table), known[solver.method])})


def with_hook(links: LinkSettings, hooks: Mapping[str, type[Hook]]) -> LinkSettings:
    """Where the study names none, an only hook applies."""
    name = links.hook or (next(iter(hooks)) if len(hooks) == 1 else None)
    if name is None:
        return links
    check_name(("links", "hook"), "hook", name, hooks)
    values = completed(("links", "parameters"), links.parameters, hooks[name])
    return links.model_copy(update={"hook": name, "parameters": values})


def with_functions(solver: SolverSettings, objectives: Mapping[str, Any], limits: Mapping[str, Any]) -> SolverSettings:
    """Where the study names none, all the limits that are given apply, and so does an only objective."""
    for argument, given in (("objectives", objectives), ("limits", limits)):
        if not (isinstance(given, Mapping) and all(map(callable, given.values()))):
            raise InputError(f"{argument}: give functions by name, as in {argument}={{'mine': function}}.")
    for name in objectives.keys() & OBJECTIVES:
        raise InputError(f"objectives: '{name}' is the name of a built-in one; choose another.")
    implied = {"limits": list(limits)} | ({"objective": next(iter(objectives))} if len(objectives) == 1 else {})
    solver = solver.model_copy(update={key: implied[key] for key in implied.keys() - solver.model_fields_set})
    check_name(("solver", "objective"), "solver.objective", solver.objective, [*OBJECTIVES, *objectives])
    for name in solver.limits:
        check_name(("solver", "limits"), "limit", name, limits)
    return solver


def check_controllers(settings: SimulationSettings) -> None:
    """Their names are left to `simulate`: a study that is only solved needs none of the user's."""
    for name in filter(CODE.fullmatch, settings.controllers):
        check_name(("simulation", "controllers"), "controller", name, ())
    for name, kind in ONLINE.items():
        completed(("simulation", name), getattr(settings, name), kind)


class CodeFiles(Mapping[str, Any]):
    """Classes or functions by name, from the text of their files, which can travel to a rank that has no files."""

    def __init__(self, noun: str) -> None:
        """`class` or `function`."""
        self.noun = noun
        self.sources: dict[str, tuple[str, str]] = {}
        """The path and the text of each one's file."""

    def __getitem__(self, name: str) -> Any:
        path, text = self.sources[name]
        defined = vars(_run(path, text)).items()
        found = {
            key: code for key, code in defined if callable(code) and isinstance(code, type) == (self.noun == "class")
        }
        if name not in found:
            raise InputError(f"{path}: no {self.noun} '{name}'; {suggestion(name, found) if found else 'it has none.'}")
        return found[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.sources)

    def __len__(self) -> int:
        return len(self.sources)

    def named(self, value: object) -> object:
        """With the name alone in place of `file.py:name`, whose text is read now."""
        if isinstance(value, list):
            return list(map(self.named, value))
        if not (isinstance(value, str) and (match := CODE.fullmatch(value.strip()))):
            return value
        path, name = match.groups()
        source = path, read_text(Path(path))
        if self.sources.setdefault(name, source)[1] != source[1]:
            raise InputError(f"{path}: {self.sources[name][0]} has a {self.noun} '{name}' too; rename one.")
        return name


@cache
def _run(path: str, text: str) -> ModuleType:
    """Like a script, it may import the files beside it."""
    module = ModuleType(f"_admm_grid_user_{Path(path).stem}")
    module.__file__, sys.modules[module.__name__] = path, module
    sys.path.append(str(Path(path).resolve().parent))
    try:
        exec(compile(text, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise blame(path, error) from error
    return module
