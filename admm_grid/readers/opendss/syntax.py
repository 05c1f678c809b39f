"""Splits OpenDSS scripts into commands and their parameters, as OpenDSS does."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from admm_grid.errors import InputError

QUOTES = {"(": ")", "[": "]", "{": "}", '"': '"', "'": "'"}

# A quote that is not closed runs to the end of the line.
_QUOTED = "|".join(rf"\{start}[^\{end}]*\{end}?" for start, end in QUOTES.items())
_TOKEN = re.compile(rf"\s*({_QUOTED}|(?:[^\s,=!/]|/(?!/))*)\s*([,=]?)")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d[\d.,]*")
_GARBLED_UNIT = re.compile(rb"units *= *[a-z]+(?=\0)", re.IGNORECASE)


class Parameter(NamedTuple):
    name: str
    """In lower case; empty if the value is known by its position."""
    value: str
    quote: str = ""
    """The opening quote, which makes a number an expression in reverse Polish notation."""

    def __str__(self) -> str:
        quote = self.quote or ("" if self.value else '"')
        return f"{self.name}{'=' if self.name else ''}{quote}{self.value}{QUOTES.get(quote, '')}"


def statements(text: str) -> Iterator[tuple[int, str]]:
    """Each line that is outside block comments, with its number."""
    in_comment = False
    for number, line in enumerate(text.split("\n"), start=1):
        line = line.strip()
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        elif line:
            yield number, f"~ {line[1:]}" if line.startswith("~") else line


def garbled_units(script: bytes) -> dict[int, str]:
    """By line, each `units=km` that a NUL follows. OpenDSS takes the NUL for a letter, and `km` then for `kft`."""
    lines = enumerate(script.splitlines() if b"\0" in script else [], start=1)
    return {number: unit[0].decode() for number, line in lines if (unit := _GARBLED_UNIT.search(line))}


def with_garbled_unit(line: str, unit: str) -> str:
    """A command cannot hold a NUL, but any other stray character has its effect."""
    return line.replace(unit, f"{unit}?")


def parameters(line: str, *, check_commas: bool = False) -> list[Parameter]:
    found = []
    name = ""
    for match in _TOKEN.finditer(line):
        token, delimiter = match.groups()
        if not (token or delimiter):
            break
        if check_commas and name and (number := _DECIMAL_COMMA.match(line, match.start(1))):
            # OpenDSS would take the digits after the comma for the next property.
            raise InputError(f"{name}={number[0]} has a comma in its number; write a decimal point and no separators")
        quote = token[0] if token[:1] in QUOTES else ""
        value = token[1:].removesuffix(QUOTES[quote]) if quote else token
        if delimiter == "=" and not name:
            name = value.lower()
        else:
            found.append(Parameter(name, value, quote))
            name = ""
    return found


def spelled_out(word: str, names: Sequence[str]) -> str | None:
    """The name that OpenDSS takes a word for: itself, or else the first that it begins."""
    word = word.lower()
    return word if word in names else next((name for name in names if word and name.startswith(word)), None)
