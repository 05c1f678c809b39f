"""The [solver] and [links] tables of a study."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from admm_grid.dispatch.objectives import OBJECTIVES
from admm_grid.network.model import BusName
from admm_grid.network.partition import AreaTree
from admm_grid.settings import Section
from admm_grid.wording import listed
from agents.algorithms import BUILT_IN
from agents.comm.faults import Faults, Outage
from agents.settings import NO_ACCELERATIONS, Accelerations, ConsensusOptions

if TYPE_CHECKING:
    ObjectiveName = str
else:
    ObjectiveName = Literal[*OBJECTIVES] | str
Parameters = dict[str, Annotated[float, Field(ge=0, le=1e9)]]

TEXTBOOK, SCALED = "textbook_admm", "scaled_admm"
"""ADMM with one fixed ρ, and with fixed multiples of the natural scales."""
OWN_METHODS = ("admm", "central", TEXTBOOK, SCALED)
# The best of the grids of `compare`, on case33bw-paper.
USUAL_PENALTY = {TEXTBOOK: 1.0, SCALED: 6.0}


class AdmmSettings(Section):
    scaling: bool = True
    adaptation: bool = True
    relaxation: float | None = Field(default=None, gt=0, lt=2)
    jumps: bool = True

    @field_validator("relaxation", mode="before")
    @classmethod
    def _as_number(cls, given: object) -> object:
        """Like its neighbours, it may be switched on or off."""
        return (None if given else 1.0) if isinstance(given, bool) else given


class SolverSettings(Section):
    method: Literal["admm", "central", "textbook_admm", "scaled_admm", "atc", "app", "dual_ascent", "enapp"] | str = (
        "admm"
    )
    """Or the name of a user's own algorithm."""
    model: Literal["ac", "lindistflow"] = "ac"
    objective: ObjectiveName = "losses"
    """Or the name of a user's own function."""
    limits: list[str] = Field(default_factory=list)
    """The names of the user's own."""
    price_per_mwh: float | None = Field(default=None, ge=-1e9, le=1e9)
    partition: Literal["auto", "inverter", "nearest", "bus"] | list[BusName] = "auto"
    penalty: Literal["auto"] | Annotated[float, Field(ge=1e-9, le=1e9)] = "auto"
    fast_path: bool = True
    tolerance: float = Field(default=1e-5, ge=1e-9, le=0.1)
    max_iterations: int = Field(default=5000, ge=1, le=10_000_000)
    iterations: int | None = Field(default=None, ge=1, le=10_000_000)
    admm: AdmmSettings = AdmmSettings()
    atc: Parameters | None = None
    app: Parameters | None = None
    dual_ascent: Parameters | None = None
    enapp: Parameters | None = None
    parameters: dict[str, float] | None = None
    """Of a user's own algorithm."""

    @property
    def is_plain(self) -> bool:
        """Whether its ADMM keeps its penalties, and has no other acceleration."""
        return self.penalty != "auto" or self.method in USUAL_PENALTY

    @property
    def fixed_iterations(self) -> int | None:
        """The central method has no iterations to count."""
        return None if self.method == "central" else self.iterations

    def options(self, use_stale: bool) -> ConsensusOptions:
        if not self.is_plain:
            return ConsensusOptions(1.0, Accelerations(**self.admm.model_dump()), self.fast_path, use_stale)
        penalty = USUAL_PENALTY[self.method] if self.penalty == "auto" else self.penalty
        accelerations = replace(NO_ACCELERATIONS, scaling=self.method == SCALED)
        return ConsensusOptions(penalty, accelerations, self.fast_path, use_stale)

    @property
    def has_own_functions(self) -> bool:
        return self.objective not in OBJECTIVES or bool(self.limits)

    @property
    def parameter_table(self) -> str:
        """The key that holds the parameters of the chosen algorithm."""
        return self.method if self.method in BUILT_IN else "parameters"


class Interval(Section):
    """The first and last iteration; with no `end`, for ever."""

    start: int = Field(default=1, ge=0)
    end: int | None = Field(default=None, ge=0)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.end is not None and self.end < self.start:
            raise ValueError(f"end = {self.end} comes before start = {self.start}")
        return self


class DownLink(Interval):
    between: list[BusName] = Field(min_length=2, max_length=2)


class SilentAgent(Interval):
    agent: BusName


class LinkSettings(Section):
    loss: float = Field(default=0.0, ge=0, le=1)
    max_delay: int = Field(default=0, ge=0, le=1000)
    seed: int = Field(default=0, ge=0, lt=2**63)
    on_missing: Literal["wait", "stale"] = "wait"
    down: list[DownLink] = Field(default_factory=list)
    silent: list[SilentAgent] = Field(default_factory=list)
    hook: str | None = None
    """The name of the user's own, with the agents at which it sits, by default all; and its parameters."""
    hooked: list[BusName] | None = Field(default=None, min_length=1)
    parameters: dict[str, float] | None = None

    def hooked_agents(self, area_tree: AreaTree) -> list[int]:
        return _numbers(self.hooked or area_tree.names, area_tree)

    def faults(self, area_tree: AreaTree) -> Faults:
        """Raises `LookupError` where a fault names an agent or a link that does not exist."""
        self.hooked_agents(area_tree)

        def outage(names: Sequence[BusName], span: Interval) -> Outage:
            first, *other = sorted(_numbers(names, area_tree))
            if other and area_tree.parent[other[0]] != first:
                raise LookupError(f"agents {names[0]} and {names[1]} are not neighbours, so no link joins them.")
            return Outage(first, other[0] if other else None, span.start, math.inf if span.end is None else span.end)

        outages = [outage(link.between, link) for link in self.down] + [outage([s.agent], s) for s in self.silent]
        return Faults(self.loss, self.max_delay, tuple(outages), self.seed)


def _numbers(names: Sequence[BusName], area_tree: AreaTree) -> list[int]:
    numbers = {str(name).lower(): number for number, name in enumerate(area_tree.names)}
    for name in names:
        if str(name).lower() not in numbers:
            raise LookupError(f"there is no agent {name}; there are {listed(area_tree.names, 'agent', 'agents')}.")
    return [numbers[str(name).lower()] for name in names]
