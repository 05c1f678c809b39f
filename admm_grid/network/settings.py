"""The [network] table and the inverters of a study, as the user writes them."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from admm_grid.network.curves import CurveBase, VoltVarCurve, VoltWattCurve
from admm_grid.network.model import BusName
from admm_grid.settings import Section

KILO_KEYS = {
    "rating_kva": "rating_mva",
    "forecast_kw": "forecast_mw",
    "storage_kw": "storage_mw",
    "storage_kwh": "storage_mwh",
    "power_kw": "power_mw",
    "energy_kwh": "energy_mwh",
    "q_kvar": "q_mvar",
    "q_min_kvar": "q_min_mvar",
    "q_max_kvar": "q_max_mvar",
    "p_limit_kw": "p_limit_mw",
    "cut_out_kw": "cut_out_mw",
    "no_vars_below_kw": "no_vars_below_mw",
    "full_vars_above_kw": "full_vars_above_mw",
}
# A tracked set-point at the full rating has been to per unit and back.
ROUNDING = 1e-12


class NetworkSettings(Section):
    case: str
    inverters: str | None = None
    batteries: str | None = None
    v_min: float | None = Field(default=None, ge=0, le=2)
    v_max: float | None = Field(default=None, gt=0, le=10)
    exempt: list[BusName] = Field(default_factory=list)
    line_limits: bool = True
    current_limits: bool = False
    regulators: Literal["auto", "frozen", "optimised"] = "auto"
    switchable: list[str] = Field(default_factory=list)
    unreachable: Literal["fail", "relax"] = "fail"
    load_scale: float = Field(default=1.0, ge=0, le=1000)
    bus_load_scale: dict[str, Annotated[float, Field(ge=0, le=1000)]] = Field(default_factory=dict)

    @field_validator("regulators", mode="before")
    @classmethod
    def _respell(cls, given: Any) -> Any:
        return "optimised" if str(given).strip().lower() == "optimized" else given

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.v_min is not None and self.v_max is not None and self.v_min >= self.v_max:
            raise ValueError(f"v_min = {self.v_min} must be below v_max = {self.v_max}")
        return self


class Connected(Section):
    """Where an inverter or a battery stands. Its powers may be given in kilo or in mega."""

    bus: BusName
    phase: int | str | None = None
    connection: Literal["wye", "delta", "split"] = "wye"
    device: str | None = None

    @classmethod
    def kilo_keys(cls) -> dict[str, str]:
        return {kilo: mega for kilo, mega in KILO_KEYS.items() if mega in cls.model_fields}

    @model_validator(mode="before")
    @classmethod
    def _in_mega(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        converted = dict(given)
        for kilo, mega in cls.kilo_keys().items():
            if kilo in given:
                if mega in given:
                    raise ValueError(f"give {kilo} or {mega}, not both")
                value = converted.pop(kilo)
                converted[mega] = value / 1000 if type(value) in (int, float) else value
        return converted


class InverterSettings(Connected):
    rating_mva: float = Field(ge=0, le=1e5)
    forecast_mw: float | None = Field(default=None, ge=0)
    profile: str | None = None
    policy: str = "fixed"
    min_power_factor: float | None = Field(default=None, gt=0, le=1)
    q_min_mvar: float | None = None
    q_max_mvar: float | None = None
    no_vars_below_mw: float = Field(default=0.0, ge=0)
    full_vars_above_mw: float = Field(default=0.0, ge=0)
    cut_out_mw: float = Field(default=0.0, ge=0)
    p_limit_mw: float | None = Field(default=None, ge=0)
    priority: Literal["active", "reactive"] = "active"
    q_mvar: float | None = None
    droop_q: float = Field(default=1.0, ge=0, le=1000)
    droop_p: float = Field(default=0.0, ge=0, le=1000)
    storage_mw: float = Field(default=0.0, ge=0)
    storage_mwh: float | None = Field(default=None, gt=0)
    reference_flow_mw: float | None = None
    reference_flow_mvar: float | None = None
    power_factor: float = Field(default=0.95, gt=0, le=1)
    v_ref_pu: float = Field(default=1.0, gt=0.5, lt=1.5)
    v_width_pu: float = Field(default=0.02, gt=0, le=1)
    volt_var_curve: VoltVarCurve | None = None
    volt_var_base: CurveBase | None = None
    volt_watt_curve: VoltWattCurve | None = None
    volt_watt_base: CurveBase | None = None
    loss_weight: float = Field(default=0.5, ge=0, le=1000)
    voltage_weight: float = Field(default=0.5, ge=0, le=1000)

    @model_validator(mode="before")
    @classmethod
    def _imply_droop(cls, given: Any) -> Any:
        has_gain = isinstance(given, dict) and (given.get("droop_q") or given.get("droop_p"))
        return {"policy": "droop"} | given if has_gain else given

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.forecast_mw is not None and self.forecast_mw > self.rating_mva:
            raise ValueError(
                f"the forecast at bus {self.bus} ({self.forecast_mw:g} MW) is above the rating "
                f"({self.rating_mva:g} MVA); lower the forecast or raise the rating"
            )
        if self.q_mvar is not None and abs(self.q_mvar) > self.rating_mva * (1 + ROUNDING):
            raise ValueError(f"q_mvar at bus {self.bus} is above the rating ({self.rating_mva:g} MVA)")
        low, high = self.q_min_mvar, self.q_max_mvar
        if low is not None and high is not None and low > high:
            raise ValueError(f"the reactive limits at bus {self.bus} cross: {low:g} MVAr is above {high:g}")
        if self.policy.lower() == "droop" and self.droop_p and not self.storage_mw:
            raise ValueError(f"droop_p at bus {self.bus} needs storage to draw on; give storage_mw")
        return self


class BatterySettings(Connected):
    power_mw: float = Field(gt=0, le=1e5)
    energy_mwh: float = Field(gt=0, le=1e7)
    efficiency: float = Field(default=0.9, gt=0, le=1)
    initial: float = Field(default=0.5, ge=0, le=1)
    reserve: float = Field(default=0.0, ge=0, le=1)
    rating_mva: float | None = Field(default=None, gt=0, le=1e5)

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.rating_mva is not None and self.rating_mva < self.power_mw:
            raise ValueError(f"the battery at bus {self.bus} has a rating below its power ({self.power_mw:g} MW)")
        if self.initial < self.reserve:
            raise ValueError(
                f"the battery at bus {self.bus} starts below its reserve; raise initial to {self.reserve:g}"
            )
        return self

    @property
    def inverter(self) -> InverterSettings:
        most_q = None if self.rating_mva else 0.0
        return InverterSettings(
            bus=self.bus,
            connection=self.connection,
            rating_mva=self.rating_mva or self.power_mw,
            forecast_mw=0.0,
            storage_mw=self.power_mw,
            q_min_mvar=most_q,
            q_max_mvar=most_q,
        )
