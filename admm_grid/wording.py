"""Phrases that messages share."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import NamedTuple

LONGEST_LIST = 12


def listed(names: Iterable[object], singular: str = "bus", plural: str = "buses") -> str:
    """'bus 3', 'buses 3, 4 and 5', or the first few and a count of the rest."""
    words = [str(name) for name in names]
    if len(words) == 1:
        return f"{singular} {words[0]}"
    if len(words) > LONGEST_LIST:
        words = [*words[: LONGEST_LIST - 1], f"{len(words) - LONGEST_LIST + 1} more"]
    return f"{plural} {', '.join(words[:-1])} and {words[-1]}"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """What to write in place of an unknown word."""
    choices = list(choices)
    near = get_close_matches(word.lower(), choices, n=1)
    return f"did you mean '{near[0]}'?" if near else f"use one of {', '.join(choices)}."


def figure_of(value: float | None) -> str:
    if value is None:
        return "no solution"
    return f"{value:z,.2f}" if abs(value) >= 10 else f"{value:z.4g}"


def before_and_after(label: str, before: float | None, after: float | None) -> str:
    """Empty without a label."""
    return label and f"{label}: {figure_of(before)} before, {figure_of(after)} after"


class Terms(NamedTuple):
    """The words and units in which the users of a kind of network speak."""

    nouns: tuple[str, str]
    """For what has a voltage, in the singular and the plural."""
    connection: str
    """For where an inverter stands."""
    ac_model: str
    has_script: bool
    """Whether a plan comes with a script for the tool that the feeder came from."""
    prefix: str
    """With `per_mega`, the unit that powers are shown in."""
    per_mega: float
