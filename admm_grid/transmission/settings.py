"""The [transmission] table and the wind farms of a study."""

from typing import Literal

from pydantic import Field

from admm_grid.network.model import BusName
from admm_grid.settings import Section
from admm_grid.transmission.joint.settings import JointSettings
from admm_grid.transmission.margins.settings import MarginSettings

GridModel = Literal["dc", "soc", "ac"]


class WindSettings(Section):
    bus: BusName
    forecast_mw: float | None = Field(default=None, ge=0, le=1e6)
    sigma_mw: float | None = Field(default=None, ge=0, le=1e6)
    min_power_factor: float = Field(default=1.0, gt=0, le=1)


class TransmissionSettings(Section):
    model: GridModel = "dc"
    rating_scale: float = Field(default=1.0, gt=0, le=1000)
    participation: Literal["optimised", "capacity", "equal", "slack"] | None = None
    generator_epsilon: float | None = Field(default=None, ge=1e-9, le=0.5)
    load_zeta: float = Field(default=0.0, ge=0, le=100)
    covariance_seed: int = Field(default=0, ge=0, lt=2**63)
    covariance: list[list[float]] | None = None
    moments: Literal["given", "estimated"] = "given"
    bound: Literal["exact", "inner", "outer"] = "exact"
    joint: JointSettings = JointSettings()
    margins: MarginSettings = MarginSettings()
