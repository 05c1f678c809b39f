"""The [uncertainty] and [risk] tables of a study."""

from typing import Literal

from pydantic import Field, field_validator

from admm_grid.settings import Section
from admm_grid.tables.zones import zone_name

Distribution = Literal["gaussian", "student", "laplace", "logistic", "uniform"]
MOST_SAMPLES = 1_000_000


class UncertaintySettings(Section):
    pv_sigma: float = Field(default=0.1, ge=0, le=10)
    load_sigma: float = Field(default=0.0, ge=0, le=10)
    pv_correlation: float = Field(default=0.0, ge=0, le=1)
    load_correlation: float = Field(default=0.0, ge=0, le=1)
    seed: int = Field(default=0, ge=0, lt=2**63)
    distribution: Distribution = "gaussian"
    degrees_of_freedom: float = Field(default=4.0, gt=2)
    samples: int | None = Field(default=None, ge=1, le=MOST_SAMPLES)
    table: str | None = None
    table_scale: float = Field(default=1.0, gt=0)
    table_power_factor: float = Field(default=0.95, gt=0, le=1)
    date_order: Literal["day_first", "month_first"] | None = None
    timezone: str | None = None
    sampling: Literal["random", "days"] = "random"
    held_out: float = Field(default=0.2, ge=0, lt=1)
    held_out_days: int | None = Field(default=None, ge=0)
    held_out_seed: int = Field(default=0, ge=0, lt=2**63)

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, given: str | None) -> str | None:
        return None if given is None else zone_name(given)

    @property
    def needs_days(self) -> bool:
        return self.sampling == "days" or self.held_out_days is not None


class RiskSettings(Section):
    method: Literal["none", "gaussian", "moment", "quantile", "tuned", "scenario", "joint"] = "gaussian"
    epsilon: float = Field(default=0.05, ge=1e-9, le=0.5)
    inverter_epsilon: float | None = Field(default=None, ge=1e-9, le=0.5)
    confidence: float = Field(default=0.999, gt=0, lt=1)

    @property
    def for_inverters(self) -> "RiskSettings":
        return self.model_copy(update={"epsilon": self.inverter_epsilon or self.epsilon})
