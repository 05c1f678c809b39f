"""The [solver] table of a study."""

from typing import Annotated, Literal

from pydantic import Field

from admm_grid.network.model import BusName
from admm_grid.settings import Section

Partition = Literal["inverter", "bus"] | list[BusName]
Objective = Literal["losses", "vuf"]


class SolverSettings(Section):
    method: Literal["admm", "central"] = "admm"
    model: Literal["ac", "lindistflow"] = "ac"
    objective: Objective = "losses"
    partition: Partition = "inverter"
    penalty: Literal["auto"] | Annotated[float, Field(ge=1e-9, le=1e9)] = "auto"
    fast_path: bool = True
    tolerance: float = Field(default=1e-5, ge=1e-9, le=0.1)
    max_iterations: int = Field(default=5000, ge=1, le=10_000_000)
