"""From a document to typed settings, or to one message about its first fault."""

from collections.abc import Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from admm_grid.network.settings import KILO_KEYS
from admm_grid.study.document import Document, Key
from admm_grid.wording import suggestion

Settings = TypeVar("Settings", bound=BaseModel)


def check(document: Document, model: type[Settings]) -> Settings:
    try:
        return model.model_validate(document.tables)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the spelling is the more useful news.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    key = _key(faults[0]["loc"])
    alternatives = [fault for fault in faults if _key(fault["loc"]) == key]
    raise document.error(key, _cause(key, alternatives, _keys_by_table(model)))


def _key(location: Key) -> Key:
    """The table, its index if it is repeated, and the key; pydantic goes on to name the members of unions."""
    return location[: 3 if len(location) > 1 and isinstance(location[1], int) else 2]


def _keys_by_table(model: type[BaseModel]) -> dict[str, list[str]]:
    tables = {}
    for name, table in model.model_fields.items():
        kinds = (table.annotation, *get_args(table.annotation))
        keys = next((list(kind.model_fields) for kind in kinds if hasattr(kind, "model_fields")), [])
        tables[name] = keys + [kilo for kilo, mega in KILO_KEYS.items() if mega in keys]
    return tables


def _cause(key: Key, faults: list[Any], tables: Mapping[str, list[str]]) -> str:
    fault, name = faults[0], str(key[-1])
    dotted = ".".join(part for part in key if isinstance(part, str))
    if fault["type"] == "extra_forbidden":
        if homes := [f"[{table}]" for table, keys in tables.items() if name in keys]:
            return f"unknown key '{dotted}'; '{name}' belongs in {' or '.join(homes)}."
        if len(key) == 1:
            return f"unknown table '{name}'; {suggestion(name, tables)}"
        return f"unknown key '{dotted}'; {suggestion(name, tables[str(key[0])])}"
    if fault["type"] == "missing":
        return f"'{dotted}' is missing." if len(key) > 1 else f"the [{name}] table is missing."
    if fault["type"] == "value_error":
        return f"{fault['ctx']['error']}."
    if fault["type"] == "model_type":
        return f"'{dotted}' should be a table of keys."
    wanted = " or ".join(dict.fromkeys(fault["msg"].removeprefix("Input should be ") for fault in faults))
    return f"{dotted} is {fault['input']!r:.60}, but should be {wanted}."
