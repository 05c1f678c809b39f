"""The [uncertainty] and [risk] tables of a study."""

from typing import Literal

from pydantic import Field

from admm_grid.settings import Section


class UncertaintySettings(Section):
    pv_sigma: float = Field(default=0.1, ge=0, le=10)
    load_sigma: float = Field(default=0.0, ge=0, le=10)
    pv_correlation: float = Field(default=0.0, ge=0, le=1)
    load_correlation: float = Field(default=0.0, ge=0, le=1)
    seed: int = Field(default=0, ge=0, lt=2**63)


class RiskSettings(Section):
    method: Literal["none", "gaussian"] = "gaussian"
    epsilon: float = Field(default=0.05, gt=0, le=0.5)
