"""The [transmission] table, its two methods' tables, and the wind farms of a study."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from admm_grid.network.model import BusName
from admm_grid.risk.settings import MOST_SAMPLES
from admm_grid.settings import Section

GridModel = Literal["dc", "soc", "ac"]
# Nearer to 0 or 1, one part's share of ε is lost in rounding.
LEAST_BETA = 1e-3
Beta = Annotated[float, Field(ge=LEAST_BETA, le=1 - LEAST_BETA)]
Epsilon = Annotated[float, Field(ge=1e-9, le=0.5)]


class MarginSettings(Section):
    stage: Literal["relaxed", "linearised", "recovered"] | None = None
    """How far the soc model goes. By default it is `relaxed` without a risk method and `recovered` with one."""
    beta: float | Literal["search", "none"] = "search"
    beta_by_line: dict[str, Beta] = Field(default_factory=dict)
    close_cones: bool = True
    """Penalise slack cones from the start. The paper leaves them slack, and so pays for the recovery's move."""
    correct: bool = True
    """Widen the margins of the limits that AC samples break too often."""

    @field_validator("beta", mode="before")
    @classmethod
    def _check_beta(cls, beta: object) -> object:
        if beta in ("search", "none") or (isinstance(beta, float) and LEAST_BETA <= beta <= 1 - LEAST_BETA):
            return beta
        raise ValueError(f"beta should be 'search', 'none' or a number from {LEAST_BETA} to {1 - LEAST_BETA}")


class JointSettings(Section):
    method: Literal["best", "smoothed", "gaussian"] = "best"
    """The paper's smoothed quantile, one tuned Gaussian safety factor, or the cheaper of the two."""
    smoothing_mw: float | None = Field(default=None, ge=1e-6, le=1e6)
    """The kernel's half-width for 100 samples, in place of algorithm 2. It is scaled to the study's sample count."""
    drop_idle: bool = True
    """Take the units with next to no share out of the chance constraint. The paper keeps them in."""
    tuning_samples: int | None = Field(default=None, ge=1, le=MOST_SAMPLES)


class WindSettings(Section):
    bus: BusName
    forecast_mw: float | None = Field(default=None, ge=0, le=1e6)
    sigma_mw: float | None = Field(default=None, ge=0, le=1e6)
    min_power_factor: float = Field(default=1.0, gt=0, le=1)


class TransmissionSettings(Section):
    model: GridModel = "dc"
    rating_scale: float = Field(default=1.0, gt=0, le=1000)
    participation: Literal["optimised", "capacity", "equal", "slack"] | None = None
    generator_epsilon: Epsilon | None = None
    epsilon_by_line: dict[str, Epsilon] = Field(default_factory=dict)
    epsilon_by_generator: dict[str, Epsilon] = Field(default_factory=dict)
    load_zeta: float = Field(default=0.0, ge=0, le=100)
    covariance_seed: int = Field(default=0, ge=0, lt=2**63)
    covariance: list[list[float]] | None = None
    moments: Literal["given", "estimated"] = "given"
    bound: Literal["exact", "inner", "outer"] = "exact"
    joint: JointSettings = JointSettings()
    margins: MarginSettings = MarginSettings()
