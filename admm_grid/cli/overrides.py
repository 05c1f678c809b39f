"""`--set table.key=value`."""

import tomllib
from collections.abc import Iterable

from admm_grid.errors import InputError


def parse_overrides(assignments: Iterable[str]) -> dict[str, object]:
    overrides = {}
    for assignment in assignments:
        key, _, text = (part.strip() for part in assignment.partition("="))
        if not key or not text:
            raise InputError(f"--set {assignment}: expected table.key=value, such as risk.epsilon=0.1")
        overrides[key] = _value(text, assignment)
    return overrides


def _value(text: str, assignment: str) -> object:
    """A TOML value, or else a bare word."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if text[0] in "[{\"'":
            raise InputError(f'--set {assignment}: {text} is not a TOML value, such as [6, 12] or "bus"') from None
        return text
