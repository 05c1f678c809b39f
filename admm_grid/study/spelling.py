"""Values as people write them, in the spelling that their keys' types ask for: "GAUSSIAN", "0.95", "True"."""

import re
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from admm_grid.network.settings import KILO_KEYS
from admm_grid.tables.text import plain_spaces

_BOOLEANS = {"true": True, "yes": True, "false": False, "no": False}
_WHOLE = re.compile(r"[-+]?[0-9]{1,19}")
_DECIMAL = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[-+]?[0-9]+)?")
# Above this, a float no longer tells which whole number was written.
_EXACT = 2**53


def alternatives(annotation: Any) -> list[Any]:
    """The members of a union, without their constraints."""
    if get_origin(annotation) is Annotated:
        return alternatives(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [kind for member in get_args(annotation) for kind in alternatives(member)]
    return [annotation]


def respelled(value: Any, annotation: Any) -> Any:
    """What has no clear meaning stays as it is, for the check to refuse."""
    kinds = alternatives(annotation)
    for kind in kinds:
        if isinstance(value, dict) and hasattr(kind, "model_fields"):
            fields = {key: kind.model_fields.get(KILO_KEYS.get(key, key)) for key in value}
            return {key: respelled(value[key], field.annotation if field else Any) for key, field in fields.items()}
        if isinstance(value, dict) and get_origin(kind) is dict:
            return {key: respelled(item, get_args(kind)[1]) for key, item in value.items()}
        if isinstance(value, list) and get_origin(kind) is list:
            return [respelled(item, get_args(kind)[0]) for item in value]
    if isinstance(value, str):
        value = _from_text(value, kinds)
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) <= _EXACT
    return int(value) if is_whole and int in kinds and float not in kinds else value


def _from_text(text: str, kinds: list[Any]) -> object:
    word = _word(text)
    choices = {_word(str(choice)): choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)}
    if word in choices:
        return choices[word]
    if str in kinds:
        return text
    if bool in kinds and word in _BOOLEANS:
        return _BOOLEANS[word]
    number = plain_spaces(text).strip().lower().replace("\u2212", "-")
    if (int in kinds or float in kinds) and _DECIMAL.fullmatch(number):
        return int(number) if _WHOLE.fullmatch(number) else float(number)
    return text


def _word(text: str) -> str:
    return re.sub(r"[-\s]+", "_", plain_spaces(text).strip().casefold())
