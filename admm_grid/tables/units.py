"""A row of units under a table's header. Names and cells are in lower snake case, with `%` as `percent`."""

import re
from collections.abc import Callable

from admm_grid.errors import InputError
from admm_grid.tables.text import quoted

_UNIT = re.compile(r"(?:in_)?([kmg]?(?:w|va|var|wh|v)|pu|percent)(?:_?(?:p|ac|dc|el))?")
_SPELLED_OUT = {"kilo": "k", "mega": "m", "watts": "w", "watt": "w", "per_unit": "pu", "p.u": "pu"}


def is_units_row(names: list[str], row: list[str], expected: Callable[[str], bool]) -> bool:
    """It has a unit under some column that is read, and a number or a date under none."""
    cells = [cell for name, cell in zip(names, row, strict=False) if expected(name) or expected(_joined(name, cell))]
    return any(map(_unit, cells)) and not any(cell[:1].isdigit() for cell in cells)


def names_with_units(names: list[str], row: list[str], expected: Callable[[str], bool], place: str) -> list[str]:
    """`rating` above `kVA` is `rating_kva`. A name that has a unit must agree with the one below it."""
    completed = list(names)
    for position, (name, cell) in enumerate(zip(names, row, strict=False)):
        if not (name and cell):
            continue
        own, below = _unit(name.rpartition("_")[2]), _unit(cell)
        if not own and expected(_joined(name, cell)):
            completed[position] = _joined(name, cell)
        elif expected(name) and below != own and (own or below != "pu"):
            meant = f"is in {own} by its name" if own else "takes no unit"
            raise InputError(
                f"{place}: the unit under {name} is {quoted(cell)}, but that column {meant}; "
                "make the name, the unit and the values agree"
            )
    return completed


def _joined(name: str, cell: str) -> str:
    return f"{name}_{_unit(cell) or cell}"


def _unit(cell: str) -> str:
    """`kwp` gives kw, and what is no unit gives nothing."""
    for word, symbol in _SPELLED_OUT.items():
        cell = cell.replace(word, symbol)
    match = _UNIT.fullmatch(cell)
    return match[1] if match else ""
