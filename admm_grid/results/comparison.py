"""What a comparison of algorithms found. Plain data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from admm_grid.errors import Status
from admm_grid.results.display import Displayed
from admm_grid.wording import before_and_after


@dataclass(frozen=True)
class MethodRow:
    """One run. The gap and the violation are those of its set-points in a power flow; None if that has no solution."""

    method: str
    parameters: str
    status: Status
    gap: float | None
    """Its objective over the central optimum's, less 1."""
    violation: float | None
    """How far the worst limit is passed, margins included: in pu of voltage, or as a share of a line's rating."""
    exchanges_to_target: int | None
    """With `bytes_to_target`, from when on it stayed within both targets. None if it did not end there."""
    bytes_to_target: int | None
    iterations: int
    exchanges: int
    messages: int
    bytes: int
    message: str
    objective_value: float | None = None
    algorithm_bytes: int | None = None
    """With the next, the part of the bytes that is not for power flows and margins."""
    algorithm_bytes_to_target: int | None = None
    lacks_repair: bool = False
    """Whether it went on with stale messages, and has no way to mend what those do."""
    repeat: int = 0
    """By how much its seeds exceed the study's. A method's own row is that of its median run."""
    runs_on_target: int | None = None
    """In a method's own row, over all repeats; and below, the range of their exchanges to the target."""
    fewest_exchanges: int | None = None
    most_exchanges: int | None = None


@dataclass(frozen=True)
class CurveRow:
    method: str
    iteration: int
    exchanges: int
    bytes: int
    gap: float | None
    violation: float | None
    algorithm_bytes: int | None = None
    repeat: int = 0


@dataclass(frozen=True)
class Comparison(Displayed):
    """The outcome of `compare`."""

    name: str
    target_gap: float
    target_violation: float
    methods: list[MethodRow]
    """Each with its best parameters. `trials` has every run, and `curves` the course of these."""
    trials: list[MethodRow] = field(repr=False)
    curves: list[CurveRow] = field(repr=False)
    notes: list[str] = field(repr=False)
    study: dict[str, Any] = field(repr=False)
    """The resolved settings."""
    versions: dict[str, str] = field(repr=False)
    limits_in_force: str = field(default="", repr=False)
    """In words: the voltage range, whether lines are limited, and what is exempt or widened."""
    objective: str = field(default="", repr=False)
    """Its label, with its unit; and below, its value with no control."""
    initial_objective_value: float | None = field(default=None, repr=False)

    seeds: int = field(default=1, repr=False)

    def _summary(self) -> Iterator[tuple[str, str]]:
        yield "Study", self.name
        yield "Limits", self.limits_in_force
        yield "Objective", self.objective_change
        yield "Target", self.target
        yield from (("Note", note) for note in self.notes)

    @property
    def objective_change(self) -> str:
        """Under the first method, which is our ADMM."""
        return before_and_after(self.objective, self.initial_objective_value, self.methods[0].objective_value)

    @property
    def target(self) -> str:
        return f"a gap of {self.target_gap:g} to the central optimum, and limits to {self.target_violation:g} pu"

    def _main_table(self) -> tuple[str, Sequence[str]]:
        return "methods", (
            "method",
            "parameters",
            "status",
            "gap",
            "violation",
            "exchanges_to_target",
            "bytes_to_target",
            "algorithm_bytes_to_target",
        )
