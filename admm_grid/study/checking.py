"""From a document to typed settings, or to one message about its first fault."""

import re
from typing import Any, TypeVar, cast, get_args

from pydantic import BaseModel, ValidationError

from admm_grid.network.settings import KILO_KEYS
from admm_grid.study.document import Document, Key
from admm_grid.study.spelling import respelled
from admm_grid.wording import suggestion

Settings = TypeVar("Settings", bound=BaseModel)


def check(document: Document, model: type[Settings]) -> Settings:
    try:
        return model.model_validate(respelled(document.tables, model))
    except ValidationError as error:
        # A misspelt key is also a missing one, and the spelling is the more useful news.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    key, table = _locate(model, faults[0]["loc"])
    alternatives = [fault for fault in faults if _locate(model, fault["loc"])[0] == key]
    if faults[0]["type"] == "missing" and key in document.blanks:
        raise document.error(key, f"{document.blanks[key]} is blank, but every {key[0]} needs one.")
    key, alternatives = _in_given_unit(document, key, alternatives)
    raise document.error(key, _cause(key, alternatives, table, model))


def _in_given_unit(document: Document, key: Key, faults: list[Any]) -> tuple[Key, list[Any]]:
    """A value in kW is checked in MW, but its fault is told in kW."""
    if len(key) != 3 or key[0] not in ("inverter", "battery"):
        return key, faults
    given = document.tables[str(key[0])][key[1]]
    kilo = next((kilo for kilo, mega in KILO_KEYS.items() if mega == key[2] and kilo in given), None)
    if kilo is None:
        return key, faults
    bounds = [re.sub(r"[0-9.]+$", lambda mega: f"{1000 * float(mega[0]):.0f}", fault["msg"]) for fault in faults]
    return (*key[:2], kilo), [
        fault | {"input": given[kilo], "msg": msg} for fault, msg in zip(faults, bounds, strict=True)
    ]


def _locate(table: type[BaseModel], location: Key) -> tuple[Key, type[BaseModel]]:
    """The path to a key, and the table that holds it; pydantic goes on to name the members of unions."""
    for depth, part in enumerate(location[:-1], 1):
        if isinstance(part, str):
            if not (inner := _inner_tables(table).get(part)):
                return location[:depth], table
            table = inner
    return location, table


def _inner_tables(table: type[BaseModel]) -> dict[str, type[BaseModel]]:
    return {
        name: cast(type[BaseModel], kind)
        for name, field in table.model_fields.items()
        for kind in (field.annotation, *get_args(field.annotation))
        if hasattr(kind, "model_fields")
    }


def _keys(table: type[BaseModel]) -> list[str]:
    return [*table.model_fields, *(kilo for kilo, mega in KILO_KEYS.items() if mega in table.model_fields)]


def _cause(key: Key, faults: list[Any], table: type[BaseModel], model: type[BaseModel]) -> str:
    fault, name = faults[0], str(key[-1])
    dotted = ".".join(part for part in key if isinstance(part, str))
    if fault["type"] == "extra_forbidden":
        if homes := [f"[{home}]" for home, inner in _inner_tables(model).items() if name in _keys(inner)]:
            return f"unknown key '{dotted}'; '{name}' belongs in {' or '.join(homes)}."
        return f"unknown {'table' if len(key) == 1 else 'key'} '{dotted}'; {suggestion(name, _keys(table))}"
    if fault["type"] == "missing":
        return f"'{dotted}' is missing." if len(key) > 1 else f"the [{name}] table is missing."
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
        return cause if cause.endswith("?") else f"{cause}."
    if fault["type"] == "model_type":
        return f"'{dotted}' should be a table of keys."
    if fault["type"] == "list_type" and name in _inner_tables(table):
        return f"'{dotted}' should be a list of tables; head each with [[{dotted}]]."
    if fault["type"] in ("too_short", "too_long"):
        bound = "least {min_length}" if fault["type"] == "too_short" else "most {max_length}"
        return f"{dotted} is {fault['input']!r:.60}, but should have at {bound.format(**fault['ctx'])} entries."
    wanted = " or ".join(dict.fromkeys(fault["msg"].removeprefix("Input should be ") for fault in faults))
    return f"{dotted} is {fault['input']!r:.60}, but should be {wanted}."
