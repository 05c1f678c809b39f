"""`--set table.key=value` and `--vary table.key=values`."""

import re
import tomllib
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from admm_grid.errors import InputError

if TYPE_CHECKING:
    from admm_grid.study.study import Study

Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override a study key; repeatable.")
]
Jobs = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Runs at a time.", show_default="one for each core or rank")
]


# For each argument of `load_study` that takes code: the key that names it, and what it is.
_CODE = {
    "algorithms": ("solver.method", "class"),
    "controllers": ("simulation.controllers", "class"),
    "hooks": ("links.hook", "class"),
    "objectives": ("solver.objective", "function"),
    "limits": ("solver.limits", "function"),
}


def take_code(fixed: dict[str, Any], varied: dict[str, Any]) -> dict[str, Any]:
    """Read each `file.py:name` among the values, and leave its name there. Only the command line names code."""
    from admm_grid.study.own_code import CodeFiles

    for key in ("simulation.controllers", "solver.limits"):
        if isinstance(single := fixed.get(key), str):
            fixed[key] = [word.strip() for word in single.split(",")]
    if isinstance(agents := fixed.get("links.hooked"), int | str):
        fixed["links.hooked"] = [word.strip() for word in str(agents).split(",")]
    code = {}
    for argument, (key, noun) in _CODE.items():
        code[argument] = files = CodeFiles(noun)
        for table in (fixed, varied):
            if key in table:
                table[key] = files.named(table[key])
    return code


def study_of(source: str, overrides: dict[str, Any], methods: list[str] | None = None) -> "Study":
    """With the user's code that the overrides and the `methods` name. Those are left as names."""
    from admm_grid.study.loading import load_study

    chosen = {"solver.method": methods or []}
    code = take_code(overrides, chosen)
    if methods:
        methods[:] = chosen["solver.method"]
    return load_study(source, overrides, **code)


def parse_overrides(assignments: Iterable[str]) -> dict[str, object]:
    return {key: _value(text, f"--set {key}={text}") for key, text in _split(assignments, "--set")}


def parse_axes(assignments: Iterable[str]) -> dict[str, list[object]]:
    """A TOML array, values between commas, or the whole numbers `first..last`."""
    axes: dict[str, list[object]] = {}
    for key, text in _split(assignments, "--vary"):
        option = f"--vary {key}={text}"
        if span := re.fullmatch(r"([0-9]{1,6})\.\.([0-9]{1,6})", text):
            values: object = list(range(int(span[1]), int(span[2]) + 1))
        elif text[0] == "[":
            values = _value(text, option)
        else:
            values = [_value(word.strip(), option) for word in text.split(",") if word.strip()]
        if not values or not isinstance(values, list) or key in axes:
            raise InputError(f"{option}: give each key once, with values such as 0.01,0.05 or 1..10")
        axes[key] = values
    return axes


def _split(assignments: Iterable[str], flag: str) -> Iterator[tuple[str, str]]:
    for assignment in assignments:
        key, _, text = (part.strip() for part in assignment.partition("="))
        if not key or not text:
            raise InputError(f"{flag} {assignment}: expected table.key=value, such as risk.epsilon=0.1")
        yield key, text


def _value(text: str, option: str) -> object:
    """A TOML value, or else a bare word."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if text[0] in "[{\"'":
            raise InputError(f'{option}: {text} is not a TOML value, such as [6, 12] or "bus"') from None
        return text
