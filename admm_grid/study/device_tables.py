"""The tables of inverters and of batteries, read into the same form as [[inverter]] and [[battery]] entries."""

import math
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from admm_grid.errors import InputError
from admm_grid.network.settings import KILO_KEYS, BatterySettings, Connected, InverterSettings
from admm_grid.study.document import Document
from admm_grid.study.spelling import alternatives
from admm_grid.tables.table import Table, read_table

# By the key of [network] that names a table: the entries that it stands for.
TABLES: dict[str, tuple[str, type[Connected]]] = {
    "inverters": ("inverter", InverterSettings),
    "batteries": ("battery", BatterySettings),
}
# Other columns are the user's own notes, unless one is this like a column that the table lacks.
MISSPELLING = 0.85


def inline_tables(document: Document) -> None:
    """Replace `network.inverters` and `network.batteries` by the rows of the tables that they name."""
    network = document.tables.get("network")
    for key, (entry, model) in TABLES.items():
        if isinstance(network, dict) and isinstance(network.get(key), str):
            if document.tables.get(entry) and ("network", key) not in document.overridden:
                article = "an" if entry[0] == "i" else "a"
                raise document.error(
                    ("network", key), f"give {article} {entry} table or [[{entry}]] entries, not both."
                )
            _inline(document, document.folder_of("network", key) / network.pop(key), entry, model)


def column_names(model: type[Connected]) -> list[str]:
    return [*model.model_fields, *model.kilo_keys()]


def _inline(document: Document, path: Path, entry: str, model: type[Connected]) -> None:
    known = column_names(model)
    table = read_table(path, known.__contains__)
    document.sources.append(Path(table.path))
    _check_columns(table, model)
    columns = {name: _cells(table, name, model) for name in table.columns if name in known}
    document.tables[entry] = [
        {name: cells[row] for name, cells in columns.items() if cells[row] is not None} for row in range(len(table))
    ]
    document.blanks |= {
        (entry, row, KILO_KEYS.get(name, name)): name
        for name, cells in columns.items()
        for row, cell in enumerate(cells)
        if cell is None
    }
    document.places = {key: place for key, place in document.places.items() if key[0] != entry}
    document.places[(entry,)] = str(table.path)
    document.places.update({(entry, row): table.place(row) for row in range(len(table))})


def _check_columns(table: Table, model: type[Connected]) -> None:
    known, given = column_names(model), {KILO_KEYS.get(name, name) for name in table.columns}
    absent = [name for name in known if KILO_KEYS.get(name, name) not in given]
    for name in table.columns:
        if name not in known and (near := get_close_matches(name, absent, n=1, cutoff=MISSPELLING)):
            raise InputError(f"{table.path}: unknown column '{name}'; did you mean '{near[0]}'?")
    for name, column in model.model_fields.items():
        if column.is_required() and name not in given:
            forms = " or ".join([name, *(kilo for kilo, mega in KILO_KEYS.items() if mega == name)])
            raise InputError(f"{table.path}: no column {forms}; the columns are {', '.join(table.columns)}.")


def _cells(table: Table, column: str, model: type[Connected]) -> list[Any]:
    """A column's values, with None where a cell is blank."""
    if column == "bus":
        return list(table.names(column))
    kinds = alternatives(model.model_fields[KILO_KEYS.get(column, column)].annotation)
    if not set(kinds) <= {int, float, type(None)}:
        return [cell or None for cell in table.text(column)]
    return [None if math.isnan(value) else value for value in table.numbers(column, blank=math.nan).tolist()]
