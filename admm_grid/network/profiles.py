"""A case's own time series, and its own storage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from admm_grid.arrays import Array

# For series that have no date: a year that starts on a Monday, and has no leap day.
NO_DATE = "2001-01-01T00:00:00"


@dataclass(frozen=True, eq=False)
class Shape:
    """Factors in time. Each holds through its step."""

    values: Array
    step_seconds: float

    @property
    def seconds(self) -> float:
        return len(self.values) * self.step_seconds

    def at(self, ends: Array) -> Array:
        """In the steps that end so many seconds after its start."""
        return self.values[(np.ceil(ends / self.step_seconds - 1e-9).astype(int) - 1) % len(self.values)]


CONSTANT = Shape(np.ones(1), 3600.0)


class Course(NamedTuple):
    """In MW or MVAr."""

    size: float
    shape: Shape = CONSTANT


@dataclass(frozen=True)
class Follower:
    """A device whose power follows shapes. Powers are drawn, so those of generation are negative."""

    name: str
    """As its tool calls it: `load.671`, `sgen 3`."""
    places: tuple[int | str, ...]
    """What a feeder may call the load that holds it. The first that it has counts."""
    nominal: complex
    """Its part of that load, in MVA."""
    p: Course
    q: Course
    is_scaled: bool
    """Whether the study's load scales apply."""
    most_output: float = np.inf
    """In MW, unless one of the study's inverters stands for it; and below, even then."""
    most_available: float = np.inf


@dataclass(frozen=True)
class Profiles:
    origin: str
    """As in "the time series are …"."""
    followers: Sequence[Follower]
    start: str = NO_DATE
    repeats: bool = False
    """Whether the shapes start again at their ends."""
    has_step: bool = True
    """False where the file does not say how long a step is."""
    notes: tuple[str, ...] = ()

    @property
    def shapes(self) -> list[Shape]:
        courses = (course for follower in self.followers for course in (follower.p, follower.q))
        return list(dict.fromkeys(course.shape for course in courses if course.shape is not CONSTANT))

    def in_steps_of(self, seconds: float) -> "Profiles":
        shapes = {CONSTANT: CONSTANT} | {shape: replace(shape, step_seconds=seconds) for shape in self.shapes}
        followers = [
            replace(each, p=Course(each.p.size, shapes[each.p.shape]), q=Course(each.q.size, shapes[each.q.shape]))
            for each in self.followers
        ]
        return replace(self, followers=followers)


@dataclass(frozen=True)
class CaseBattery:
    """A storage element of the case."""

    columns: dict[str, Any]
    """As an entry of [[battery]]."""
    load: int | str
    """The load that holds what it draws as the file has it, which is `drawn_mw` and `drawn_mvar`."""
    drawn_mw: float
    drawn_mvar: float
    is_scaled: bool
