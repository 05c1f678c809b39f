"""How often a plan breaks its limits."""

from dataclasses import dataclass, field

from admm_grid.network.model import BusName


@dataclass(frozen=True)
class RateRow:
    """How often one limit is broken, with the exact 95% confidence interval."""

    limit: str
    bus: BusName
    rate: float
    low: float
    high: float


@dataclass(frozen=True)
class Validation:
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
