"""The [solver] and [links] tables of a study."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from admm_grid.dispatch.objectives import OBJECTIVES
from admm_grid.network.model import BusName
from admm_grid.network.partition import AreaTree
from admm_grid.settings import Section
from admm_grid.wording import listed
from agents.algorithms import BUILT_IN
from agents.comm.faults import Faults, Outage

if TYPE_CHECKING:
    ObjectiveName = str
else:
    ObjectiveName = Literal[*OBJECTIVES] | str
Parameters = dict[str, Annotated[float, Field(ge=0, le=1e9)]]


class SolverSettings(Section):
    method: Literal["admm", "central", "atc", "app", "dual_ascent", "enapp"] | str = "admm"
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
    atc: Parameters | None = None
    app: Parameters | None = None
    dual_ascent: Parameters | None = None
    enapp: Parameters | None = None
    parameters: dict[str, float] | None = None
    """Of a user's own algorithm."""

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

    def faults(self, area_tree: AreaTree) -> Faults:
        """Raises `LookupError` where a fault names an agent or a link that does not exist."""
        numbers = {str(name).lower(): number for number, name in enumerate(area_tree.names)}

        def outage(names: Sequence[BusName], span: Interval) -> Outage:
            for name in names:
                if str(name).lower() not in numbers:
                    raise LookupError(
                        f"there is no agent {name}; there are {listed(area_tree.names, 'agent', 'agents')}."
                    )
            first, *other = sorted(numbers[str(name).lower()] for name in names)
            if other and area_tree.parent[other[0]] != first:
                raise LookupError(f"agents {names[0]} and {names[1]} are not neighbours, so no link joins them.")
            return Outage(first, other[0] if other else None, span.start, math.inf if span.end is None else span.end)

        outages = [outage(link.between, link) for link in self.down] + [outage([s.agent], s) for s in self.silent]
        return Faults(self.loss, self.max_delay, tuple(outages), self.seed)
