"""What a method is given, and what it answers. All is per unit on the case's base."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from admm_grid.arrays import Array, Complex, Index, Mask, Names
from admm_grid.errors import Status
from admm_grid.network.model import BusName, Capability, Network, OpfData, numbered
from admm_grid.risk.sampling import Purpose, SamplePlan, block_size
from admm_grid.risk.settings import RiskSettings, UncertaintySettings
from admm_grid.transmission.settings import TransmissionSettings
from admm_grid.transmission.uncertainty import ForecastErrors


@dataclass(frozen=True)
class Wind:
    bus: Index
    forecast: Array
    most_q_per_p: Array
    """tan φ of the lowest power factor, leading or lagging."""


@dataclass(frozen=True)
class Grid:
    """The network with the study's ratings, loads and voltage limits, and what is uncertain in it."""

    network: Network
    operating: OpfData
    wind: Wind
    errors: ForecastErrors

    @property
    def net_load(self) -> Complex:
        """Each bus's load less its wind forecast."""
        load = self.network.buses.load
        return load - np.bincount(self.wind.bus, self.wind.forecast, len(load))

    @property
    def is_adjustable(self) -> Mask:
        """The generators that can take a share of the errors; a synchronous condenser cannot."""
        return self.operating.p_max > self.operating.p_min

    @property
    def capability(self) -> Capability:
        ones = np.ones(len(self.operating.p_min))
        free = Capability(np.outer([0.0, 0.0], ones), np.outer([-np.inf, np.inf], ones), np.nan * ones)
        return self.operating.capability or free

    @property
    def keeps_power_factor(self) -> Mask:
        """The dispatchable loads with reactive power. In the AC network they keep to the plan, whatever the errors."""
        return ~np.isnan(self.capability.load_q_per_p)

    def q_limits(self, p: Array) -> tuple[Array, Array]:
        """The generators' reactive ranges at these outputs, which may have a column for each sample."""
        limits, curve = self.operating, self.capability
        floor, ceiling = (slope * p.T + offset for slope, offset in zip(curve.slope, curve.offset, strict=True))
        return np.fmax(limits.q_min, floor).T, np.fmin(limits.q_max, ceiling).T

    @property
    def generator_names(self) -> Names:
        """A generator goes by its bus."""
        return numbered(self.network.buses.name[bus] for bus in self.network.generators.bus)

    @property
    def line_names(self) -> Names:
        names, ends = self.network.buses.name, zip(self.network.branches.start, self.network.branches.end, strict=True)
        return numbered(f"{names[start]}–{names[end]}" for start, end in ends)

    def fixed_participation(self, rule: str, in_ac: bool = False) -> Array:
        """Shares of the total error that add up to 1: by `capacity`, `equal`, or all on the `slack` bus."""
        capacity = np.maximum(self.operating.p_max, 0.0)
        weights = {
            "capacity": np.minimum(capacity, capacity[np.isfinite(capacity)].sum() or 1.0) * self.is_adjustable,
            "equal": 1.0 * self.is_adjustable,
            "slack": 1.0 * self.network.buses.is_source[self.network.generators.bus],
        }[rule]
        weights = np.where(in_ac & self.keeps_power_factor, 0.0, weights)
        return weights / weights.sum() if weights.any() else np.full(len(weights), 1 / len(weights))


@dataclass(frozen=True)
class GridProblem:
    grid: Grid
    settings: TransmissionSettings
    risk: RiskSettings
    uncertainty: UncertaintySettings
    rows: Index | None = None
    """The rows of the measured table that a plan may use, in the order in which to take them."""
    line_epsilon: Mapping[int, float] = field(default_factory=dict)
    """With the next two: what the study gives single lines and generators, by their numbers."""
    generator_epsilon: Mapping[int, float] = field(default_factory=dict)
    line_beta: Mapping[int, float] = field(default_factory=dict)

    def draw(self, count: int, purpose: Purpose = Purpose.PLANNING) -> SamplePlan:
        """So many samples, or as many as the table has."""
        rows = None if self.rows is None else self.rows[:count]
        size = block_size(len(self.grid.network.buses.name), purpose)
        return SamplePlan(self.uncertainty, purpose, count if rows is None else len(rows), size, rows)


class Step(NamedTuple):
    """One iteration of a method's outer loop."""

    cost: float
    change: float
    """What the loop drives to 0."""


@dataclass(frozen=True)
class Plan:
    """An operating point at the forecast. Each generator answers a total error Ω with −participation·Ω."""

    cost: float
    p: Array
    q: Array
    participation: Array
    voltage: Complex
    """1 pu at the DC angles in the DC model, where q is 0."""
    flow: Complex
    """Into each branch at its start."""
    wind_q_per_p: Array
    margins: dict[str, Array] = field(default_factory=dict)
    """How far `p` and `q` by generator, `v` by bus and `line` by branch are kept from their limits, where known."""
    steps: list[Step] = field(default_factory=list)
    details: dict[str, float] = field(default_factory=dict)
    """What the method found on its way, in the user's units: a sample count, a tuned parameter."""
    notes: list[str] = field(default_factory=list)


class NoPlanError(Exception):
    """The problem is infeasible, or the method did not converge. The message says which limits or which loop."""

    def __init__(
        self, status: Status, message: str, steps: list[Step] | None = None, unmet: Sequence[tuple[str, BusName]] = ()
    ) -> None:
        """`unmet` holds the kind and the place of each limit that cannot be met."""
        super().__init__(message)
        self.status, self.steps, self.unmet = status, steps or [], unmet


@dataclass(frozen=True)
class SampledOutcome:
    """A plan run through a block of samples, one to a column."""

    broken: dict[str, Mask]
    """`p_min`, `p_max`, `q_min` and `q_max` by generator, `v_min` and `v_max` by bus, `line` by branch."""
    failed: Mask
    """The samples with no power flow. They must count in `broken` against every voltage and line limit."""
    losses: Array


def operating_cost(grid: Grid, *outputs: Array) -> float:
    """Per hour: the polynomial and piecewise-linear costs of p, or of p and q."""
    output, highest = np.concatenate(outputs), piece_heights(grid, *outputs)[1]
    smooth = polyval(output, grid.operating.costs.polynomial[: len(output)].T, tensor=False)
    return float(smooth.sum() + highest[np.isfinite(highest)].sum())


def piece_heights(grid: Grid, *outputs: Array) -> tuple[Array, Array]:
    """The value of each line of a piecewise-linear cost, and each output's highest, which is −∞ if it has none."""
    costs, given = grid.operating.costs, np.concatenate(outputs)
    output, highest = np.resize(given, len(costs.polynomial)), np.full(len(costs.polynomial), -np.inf)
    heights = costs.piece_slope * output[costs.piece_output] + costs.piece_offset
    np.maximum.at(highest, costs.piece_output, heights)
    return heights, highest[: len(given)]
