"""The lines and generators that a study's keys name."""

import re
from collections import defaultdict
from collections.abc import Mapping

from admm_grid.study.document import Key, SettingError
from admm_grid.transmission.grid import Grid


def by_line(grid: Grid, values: Mapping[str, float], key: Key) -> dict[int, float]:
    """`8-30` and `30-8` are every line between those buses, and `8-30 #2` is the second of them in the results."""
    lines = defaultdict(list)
    buses, branches = grid.network.buses.name, grid.network.branches
    for line, (name, start, end) in enumerate(zip(grid.line_names, branches.start, branches.end, strict=True)):
        for spelling in {f"{buses[start]}-{buses[end]}", f"{buses[end]}-{buses[start]}", _with_number(name)}:
            lines[_plain(spelling)].append(line)
    return _by_number(lines, values, key, "line", str(grid.line_names[0]).replace("–", "-") if lines else "")


def by_generator(grid: Grid, values: Mapping[str, float], key: Key) -> dict[int, float]:
    """`5` is every generator at that bus, and `5 #2` the second."""
    units = defaultdict(list)
    for unit, (name, bus) in enumerate(zip(grid.generator_names, grid.network.generators.bus, strict=True)):
        for spelling in (str(grid.network.buses.name[bus]), _with_number(name)):
            units[_plain(spelling)].append(unit)
    return _by_number(units, values, key, "generator", str(grid.generator_names[0]))


def _by_number(
    elements: Mapping[str, list[int]], values: Mapping[str, float], key: Key, noun: str, example: str
) -> dict[int, float]:
    found: dict[int, float] = {}
    named_by: dict[int, str] = {}
    for name, value in values.items():
        if _plain(name) not in elements:
            raise SettingError(key, f"there is no {noun} '{name}' in service; a {noun} is named like '{example}'.")
        for number in elements[_plain(name)]:
            if number in found:
                raise SettingError(key, f"'{named_by[number]}' and '{name}' name the same {noun}.")
            found[number], named_by[number] = value, name
    return found


def _with_number(name: object) -> str:
    return str(name) if "#" in str(name) else f"{name} #1"


def _plain(name: str) -> str:
    return re.sub(r"\s", "", name).replace("–", "-").lower()
