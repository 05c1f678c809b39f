"""What a dispatch is asked, and what it answers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from admm_grid.arrays import Array, Complex, Index, Mask
from admm_grid.control.equilibrium import SetPoints
from admm_grid.dispatch.bounds import Limits, idle_q
from admm_grid.dispatch.objectives.objective import Objective
from admm_grid.dispatch.settings import SolverSettings
from admm_grid.errors import Status
from admm_grid.network.hosted import HostedAreas
from admm_grid.risk.closed_loop import ClosedLoop
from admm_grid.risk.sampling import SamplePlan
from admm_grid.risk.settings import RiskSettings
from agents import Iteration
from agents.algorithms import Algorithm
from agents.mpi.ranks import World
from agents.settings import ConsensusOptions

NO_EQUILIBRIUM = "At the forecast the AC power flow has no solution, or the inverters' control loops do not settle."
# With no margins, this share of `solver.tolerance` keeps the losses within that tolerance too. Flows are no finer.
EXACT_SHARE, FINEST = 0.02, 1e-9


@dataclass(frozen=True)
class BatteryAims:
    """For each inverter of the whole feeder: bounds on a battery's discharge, and penalty/2·(discharge − target)²."""

    low: Array
    high: Array
    target: Array
    penalty: Array


@dataclass(frozen=True)
class Occasion:
    """What a simulation adds to one dispatch."""

    batteries: BatteryAims | None = None
    caps_at_once: bool = False
    """Whether any caps that the study allows are there from the start, to compete with the batteries."""
    is_trial: bool = False
    """Whether only the batteries' powers will be used, so that the switches need not be whole."""
    has_droop: bool = False
    """Whether the agents must also find the flows that the droop refers to."""


@dataclass(frozen=True)
class DispatchInputs:
    """The hosted areas' own data, and the settings that all agents share."""

    loop: ClosedLoop
    objective: Objective
    draw: SamplePlan
    risk: RiskSettings
    solver: SolverSettings
    options: ConsensusOptions
    curtailment: Literal["none", "least", "fair"]
    relaxes: bool
    """Whether limits that no plan can meet are widened."""
    sets_taps: bool
    """Whether the plan may choose where the regulators start, or must first try them where they stand."""
    observe: Callable[[Iteration], None]
    algorithm: type[Algorithm] | None
    """In place of our own ADMM."""
    chooses_switches: bool = False
    """Whether the plan sets the taps and capacitors, which then stay there."""
    move_cost: float = 0.0
    """Of each step of a switch from where it stands."""
    occasion: Occasion = Occasion()
    held_as: SetPoints | None = None
    """Those of another plan, whose switches stay where it has them."""

    @property
    def hosted(self) -> HostedAreas:
        return self.loop.hosted

    @property
    def tolerance(self) -> float:
        """To which a plan keeps its limits. With no margins the limits hold exactly, and room to spare has a price."""
        is_exact = not self.draw.count and not self.solver.is_plain
        return max(self.solver.tolerance * (EXACT_SHARE if is_exact else 1.0), FINEST)


@dataclass(frozen=True)
class Dispatch:
    """The outcome for the hosted areas."""

    status: Status
    limits: Limits
    positions: Array
    """By switch. The next six are by inverter."""
    p: Array
    """With `q`, the output at the forecast."""
    q: Array
    cap: Array
    curtailed: Array
    """The expected power that the cap costs, and below, that over the expected power without it."""
    curtailed_share: Array
    discharge: Array
    """A battery's, which is part of `p`."""
    unmet: dict[str, Mask] = field(default_factory=dict)
    excess: dict[str, Array] = field(default_factory=dict)
    """By kind, how far the limits were passed where the last step led; negative where they held."""
    shortfall: float = 0.0
    """How far infeasible limits would have to be widened; 0 where it was not worth finding out."""
    widened: dict[str, Array] = field(default_factory=dict)
    """How far limits have been, for this plan."""
    failure: str = ""
    """Why a run that is not infeasible gave up."""
    safety_factor: float | None = None
    cost: float = 0.0
    """Of the whole feeder: the objective plus the expected curtailment."""
    price_of_fairness: float | None = None
    reference_flow: Complex | None = None
    """What each inverter would measure if the forecast came true, where the occasion has a droop."""

    @classmethod
    def idle(cls, hosted: HostedAreas, limits: Limits) -> "Dispatch":
        units, positions = hosted.inverters, np.array([switch.position for switch in hosted.switches], dtype=float)
        none = np.zeros(len(units.bus))
        return cls("converged", limits, positions, units.output, idle_q(units), none + np.inf, none, none, none)

    @property
    def set_points(self) -> SetPoints:
        return SetPoints(self.q, storage=self.discharge, cap=self.cap, positions=self.positions)

    def set_points_of(self, hosted: HostedAreas) -> SetPoints:
        """The part of the whole feeder's that is these areas'."""
        units = hosted.inverters.number
        return SetPoints(self.q[units], cap=self.cap[units], positions=self.positions[hosted.switch_numbers])

    @property
    def network_fails(self) -> bool:
        """Whether it passes limits of the network, which caps or other taps may mend, and not only a droop's."""
        return self.status == "infeasible" and "v_max" in self.unmet

    def given_up(self, reason: str) -> "Dispatch":
        return replace(self, status="iteration_limit", failure=reason, unmet={})

    def stopped(self) -> "Dispatch":
        """After a given number of iterations, with nothing checked."""
        return replace(self, status="stopped")

    def merely_settled(self) -> "Dispatch":
        """Limits that such a plan passes may well be within reach of another."""
        return replace(self, status="settled", shortfall=0.0)


class GaveUpError(Exception):
    def __init__(self, last: Dispatch, reason: str) -> None:
        self.dispatch = last.given_up(reason)


def assemble(
    world: World, hosted: HostedAreas | None, part: Dispatch | None, buses: Index, rows_of: Callable[[str], str]
) -> Dispatch:
    """Join all ranks' parts into the dispatch of the whole feeder, whose buses have these numbers.

    `rows_of` tells what a kind of limit has a row for.
    """
    numbers = hosted and {
        "bus": hosted.feeder.number,
        "line": hosted.lines.number,
        "inverter": hosted.inverters.number,
        "switch": hosted.switch_numbers,
        "own": hosted.own_numbers,
    }
    parts, numbered = zip(*(pair for pair in world.gather((part, numbers)) if pair[0]), strict=True)
    order = {rows: np.argsort(np.concatenate([own[rows] for own in numbered]), stable=True) for rows in numbered[0]}
    order["bus"] = order["bus"][buses]

    def joined(records: Sequence[Mapping[str, Any]], rows: Callable[[str], str]) -> dict[str, Any]:
        arrays = [name for name, value in records[0].items() if isinstance(value, np.ndarray)]
        return {name: np.concatenate([own[name] for own in records])[order[rows(name)]] for name in arrays}

    whole = joined(list(map(vars, parts)), lambda name: "switch" if name == "positions" else "inverter")
    whole |= {name: joined([getattr(own, name) for own in parts], rows_of) for name in ("unmet", "excess", "widened")}
    return replace(parts[0], limits=Limits(**joined([vars(own.limits) for own in parts], Limits.rows)), **whole)
