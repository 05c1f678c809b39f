"""What a dispatch is asked, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from admm_grid.arrays import Array, Complex, Index, Mask, concatenate, take
from admm_grid.dispatch.limits import Limits
from admm_grid.dispatch.settings import SolverSettings
from admm_grid.errors import Status
from admm_grid.network.hosted import HostedAreas
from admm_grid.risk.closed_loop import ClosedLoop
from admm_grid.risk.sampling import SamplePlan
from admm_grid.risk.settings import RiskSettings
from agents import Iteration
from agents.settings import ConsensusOptions

NO_EQUILIBRIUM = "At the forecast the AC power flow has no solution, or the inverters' control loops do not settle."


@dataclass(frozen=True)
class DispatchInputs:
    """The hosted areas' own data, and the settings that all agents share."""

    hosted: HostedAreas
    loop: ClosedLoop
    draw: SamplePlan
    risk: RiskSettings
    solver: SolverSettings
    options: ConsensusOptions
    responsive: bool
    """Whether the study has any policy that responds."""
    observe: Callable[[Iteration], None]


@dataclass(frozen=True)
class Dispatch:
    """The outcome for the hosted areas: `q` and `storage` by inverter, the rest by bus."""

    status: Status
    q: Array
    storage: Array
    limits: Limits
    unmet: dict[str, Mask] = field(default_factory=dict)
    shortfall: float = 0.0
    """How far infeasible limits would have to be widened."""
    failure: str = ""
    """Why a run that is not infeasible gave up."""
    safety_factor: float | None = None

    def given_up(self, reason: str) -> "Dispatch":
        return replace(self, status="iteration_limit", failure=reason, unmet={})


class NetworkModel(Protocol):
    """What the agents optimise: a balanced feeder's linear model, or an unbalanced one's linearised AC equations."""

    def start(self) -> Limits:
        """The limits of the first round."""

    def solve(self, limits: Limits, accuracy: float) -> Dispatch: ...

    def predict(self, q: Array) -> tuple[Complex, Array]:
        """The flows and squared voltages to which its limits apply, at these set-points."""


class GaveUpError(Exception):
    def __init__(self, last: Dispatch, reason: str) -> None:
        self.dispatch = last.given_up(reason)


def assemble(hosted: HostedAreas, part: Dispatch, bus_numbers: Index) -> Dispatch:
    """Join all ranks' parts into the dispatch of the whole feeder, whose buses have these numbers."""
    own = part, hosted.feeder.number, hosted.inverters.number
    parts, buses, inverters = zip(*hosted.tree.world.gather(own), strict=True)
    by_bus, by_inverter = np.argsort(np.concatenate(buses))[bus_numbers], np.argsort(np.concatenate(inverters))
    joined = {
        "q": np.concatenate([each.q for each in parts])[by_inverter],
        "storage": np.concatenate([each.storage for each in parts])[by_inverter],
        "limits": take(concatenate([each.limits for each in parts]), by_bus),
        "unmet": {kind: np.concatenate([each.unmet[kind] for each in parts])[by_bus] for kind in part.unmet},
    }
    return Dispatch(**vars(part) | joined)
