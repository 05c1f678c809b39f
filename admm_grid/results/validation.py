"""How often a plan breaks its limits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from admm_grid.arrays import Array
from admm_grid.errors import Status
from admm_grid.network.model import BusName
from admm_grid.results.display import Displayed
from admm_grid.wording import figure_of


@dataclass(frozen=True)
class RateRow:
    """How often one limit is broken, with the exact 95% confidence interval."""

    limit: str
    bus: BusName
    rate: float
    low: float
    high: float


@dataclass(frozen=True)
class SampleBlock:
    """Some of a validation's samples, one in each column. Those with no solution are NaN."""

    buses: list[BusName]
    v_pu: Array
    """A row for each of the `buses`, which are those with limits. The next three have one for each inverter."""
    p_mw: Array
    q_mvar: Array
    capacity_mvar: Array
    """The largest `|q|` that the rating leaves at that p."""
    hour_of_day: Array | None
    """Where the samples are rows of a table with times."""


@dataclass(frozen=True)
class Validation(Displayed):
    samples: int
    seed: int
    distribution: str
    """`measured` for the held-out rows of the study's table."""
    method: str
    epsilon: float
    worst_rate: float
    worst_voltage_rate: float
    joint_rate: float
    """The share of samples that break any limit."""
    joint_low: float
    joint_high: float
    failed_samples: int
    """With no power flow or no closed-loop equilibrium. They count against every network limit."""
    mean_losses_kw: float | None
    """Over the other samples."""
    limits: list[RateRow] = field(repr=False)
    unsettled_samples: int = 0
    """The failed samples that have a power flow, but a control loop that does not settle."""
    mean_total_vuf_percent: float | None = None
    """Σ VUF over an unbalanced feeder's three-phase buses."""
    in_sample: bool = False
    mean_curtailed_kw: float | None = None
    switched_rate: float | None = None
    """The share of samples in which a regulator or a capacitor leaves the plan's position."""
    limits_in_force: str = field(default="", repr=False)
    """In words: the voltage range, whether lines are limited, and what is exempt or widened."""
    notes: list[str] = field(default_factory=list, repr=False)
    """On the rows and columns of the measured table that are not used."""
    objective: str = field(default="", repr=False)
    """Its label, with its unit."""
    mean_objective_value: float | None = field(default=None, repr=False)
    status: Status = "converged"
    """Of the run whose set-points these are."""

    @property
    def warning(self) -> str:
        return (
            "" if self.status == "converged" else f"NOT CONVERGED: the run ended as {self.status}, and promises nothing"
        )

    def _summary(self) -> Iterator[tuple[str, str]]:
        yield "Plan", self.warning
        yield "Samples", f"{self.samples:,}, {self.distribution}{', those of the plan' if self.in_sample else ''}"
        yield (
            "Planned with",
            "no margins" if self.method == "none" else f"{self.method} margins at ε = {self.epsilon:.2%}",
        )
        yield "Limits", self.limits_in_force
        yield "Worst limit", f"{self.worst_rate:.2%}; of the voltages, {self.worst_voltage_rate:.2%}"
        yield "Any limit", f"{self.joint_rate:.2%} ({self.joint_low:.2%} to {self.joint_high:.2%})"
        yield "No solution", f"{self.failed_samples:,} samples" if self.failed_samples else ""
        yield "Mean losses", f"{self.mean_losses_kw:,.2f} kW" if self.mean_losses_kw else ""
        if self.mean_objective_value is not None:
            yield "Objective", f"{self.objective}: {figure_of(self.mean_objective_value)} on average"
        yield from (("Note", note) for note in self.notes)

    def _main_table(self) -> tuple[str, Sequence[str]]:
        return "limits", ("limit", "bus", "rate", "low", "high")

    def _shown(self, rows: list[list[Any]]) -> list[list[Any]]:
        """The limits that are broken most often."""
        return sorted((row for row in rows if row[2]), key=lambda row: -row[2])
