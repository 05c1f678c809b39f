"""The [network] table and the inverters of a study, as the user writes them."""

from typing import Any, Self

from pydantic import Field, model_validator

from admm_grid.network.model import BusName
from admm_grid.settings import Section

KILO_KEYS = {"rating_kva": "rating_mva", "forecast_kw": "forecast_mw"}


class NetworkSettings(Section):
    case: str
    inverters: str | None = None
    v_min: float | None = Field(default=None, ge=0, le=2)
    v_max: float | None = Field(default=None, gt=0, le=10)
    line_limits: bool = True
    load_scale: float = Field(default=1.0, ge=0, le=1000)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.v_min is not None and self.v_max is not None and self.v_min >= self.v_max:
            raise ValueError(f"v_min = {self.v_min} must be below v_max = {self.v_max}")
        return self


class InverterSettings(Section):
    bus: BusName
    rating_mva: float = Field(gt=0, le=1e5)
    forecast_mw: float = Field(ge=0)

    @model_validator(mode="before")
    @classmethod
    def _convert_units(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        converted = dict(given)
        for kilo, mega in KILO_KEYS.items():
            if kilo in given:
                if mega in given:
                    raise ValueError(f"give {kilo} or {mega}, not both")
                value = converted.pop(kilo)
                converted[mega] = value / 1000 if type(value) in (int, float) else value
        return converted

    @model_validator(mode="after")
    def _check_forecast(self) -> Self:
        if self.forecast_mw > self.rating_mva:
            raise ValueError(
                f"the forecast at bus {self.bus} ({self.forecast_mw:g} MW) is above the rating "
                f"({self.rating_mva:g} MVA); lower the forecast or raise the rating"
            )
        return self
