"""A network from the files of `to_json` and `to_excel`, as data only.

pandapower's own loaders import the modules and build the classes that a file names, so they are not used.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from admm_grid.errors import InputError
from admm_grid.readers.pandapower import columns
from admm_grid.readers.pandapower.geodata import bus_coordinates
from admm_grid.tables.sheets import Sheet, read_sheets
from admm_grid.tables.text import read_text

PARAMETERS = ("name", "f_hz", "sn_mva", "sn_kva", "version", "format_version", "user_pf_options")
# Their cells describe objects, which stay unbuilt, so pandapower's upgrade of old files must not see them.
OBJECT_TABLES = ("controller", "characteristic", "q_capability_characteristic")
_CELLS = {"": None, "true": True, "false": False}


def load_net(path: Path) -> Any:
    from pandapower import convert_format, create_empty_network

    contents = _from_json(path) if path.suffix.lower() == ".json" else _from_workbook(path)
    if not isinstance(contents.get("bus"), pd.DataFrame):
        raise InputError(
            f"{path}: there is no bus table; expected a network saved by pandapower's to_json or to_excel."
        )
    net = create_empty_network(add_stdtypes=False)
    for key, value in contents.items():
        if isinstance(net.get(key), pd.DataFrame) and not isinstance(value, pd.DataFrame):
            raise InputError(f"{path}: {key} is not a table.")
        if key == "profiles" and isinstance(value, dict):
            net[key] = value
        elif key in PARAMETERS:
            if isinstance(value, pd.DataFrame):
                raise InputError(f"{path}: {key} must not be a table.")
            net[key] = value
        elif isinstance(value, pd.DataFrame) and len(value) and key not in (*OBJECT_TABLES, "bus_geodata"):
            net[key] = value.drop(columns="geo", errors="ignore")
    try:
        convert_format(net)
    # pandapower reports a faulty network by many kinds of error.
    except Exception as error:
        raise InputError(f"{path}: pandapower cannot bring this network to its present format: {error}") from None
    net.update({key: contents[key] for key in OBJECT_TABLES if isinstance(contents.get(key), pd.DataFrame)})
    places = bus_coordinates(contents)
    net.bus["geo"] = [
        json.dumps({"coordinates": places[bus]}) if bus in places else None for bus in map(str, net.bus.index)
    ]
    return net


def _is_wanted(key: str) -> bool:
    is_aside = key.startswith(("res_", "_")) or key.endswith(("std_types", "profiles"))
    return key == "bus_geodata" or (not is_aside and key not in (*columns.IDLE_TABLES, "dtypes"))


def _from_json(path: Path) -> dict[str, Any]:
    text, place = read_text(path), "the file"
    try:
        stored = json.loads(text)
        if isinstance(stored, dict) and stored.get("_class") == "pandapowerNet":
            stored = _parsed(stored["_object"])
        contents = {}
        for key, value in stored.items() if isinstance(stored, dict) else ():
            if (place := key) == "profiles" and isinstance(value, dict):
                contents[key] = {name: decoded(table) for name, table in value.items()}
            elif _is_wanted(key):
                contents[key] = decoded(value)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}" if error.doc == text else f"in {place}"
        raise InputError(f"{path}, {where}: not valid JSON: {error.msg}.") from None
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
        raise InputError(f"{path}: {place} is not laid out as pandapower's to_json writes it.") from None
    return contents


def _parsed(value: Any) -> Any:
    return json.loads(value) if isinstance(value, str) else value


def decoded(value: Any) -> Any:
    if not isinstance(value, dict) or value.get("_module") == "numpy":
        return _scalar(value)
    if value.get("_class") != "DataFrame":
        return {key: _scalar(item) for key, item in value.items()}
    table = _parsed(value["_object"])
    if value.get("orient", "split") != "split":
        return pd.DataFrame(dict(table)).rename(index=_cell).map(_scalar)
    cells = [
        list(map(_scalar, row)) if dict in map(type, row) or list in map(type, row) else row for row in table["data"]
    ]
    return pd.DataFrame(cells, list(map(_scalar, table["index"])), list(map(str, table["columns"])))


def _scalar(value: Any) -> Any:
    """A number, a flag or text. What describes an object stays text."""
    if isinstance(value, dict) and value.get("_module") == "numpy":
        return _cell(str(value["_object"]))
    return json.dumps(value) if isinstance(value, dict | list) else value


def _from_workbook(path: Path) -> dict[str, Any]:
    contents = {sheet.title: _frame(sheet) for sheet in read_sheets(path) if _is_wanted(sheet.title)}
    parameters, options = (contents.pop(key, pd.DataFrame()) for key in ("parameters", "user_pf_options"))
    # Old versions wrote one parameter to a row.
    parameters = parameters.T if "parameter" in parameters else parameters
    return contents | _first_row(parameters) | {"user_pf_options": _first_row(options)}


def _first_row(table: Any) -> dict[str, Any]:
    return {key: cells.iloc[0] for key, cells in table.items() if len(cells) and pd.notna(cells.iloc[0])}


def _frame(sheet: Sheet) -> Any:
    """The first row names the columns, and the first column is the index."""
    header, *rows = [cells for _, cells in sheet.rows(0)] or [[""]]
    named = [place for place, name in enumerate(header) if place and name.strip()]
    cells = [[_cell(row[place]) if place < len(row) else None for place in named] for row in rows]
    return pd.DataFrame(cells, [_cell(row[0]) for row in rows], [header[place].strip() for place in named])


def _cell(text: str) -> Any:
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return _CELLS.get(text.strip().lower(), text)
