"""A study's settings: its [simulation] table, and each package's tables put together."""

from datetime import date, datetime
from typing import Any, Literal

from pydantic import Field, field_validator

from admm_grid.control.feedback import FeedbackOptimisation
from admm_grid.control.incremental import IncrementalVoltVar
from admm_grid.control.online import Controller
from admm_grid.control.policies import LOCAL_POLICIES
from admm_grid.control.settings import ControlSettings
from admm_grid.dispatch.settings import LinkSettings, Parameters, SolverSettings
from admm_grid.network.settings import BatterySettings, InverterSettings, NetworkSettings
from admm_grid.risk.settings import RiskSettings, UncertaintySettings
from admm_grid.settings import Section
from admm_grid.transmission.settings import TransmissionSettings, WindSettings

DISPATCHED = ("admm", "admm_droop", "admm_schedule")
USUAL_CONTROLLERS = ("none", *LOCAL_POLICIES, "admm", "admm_droop")
"""Those that a simulation runs unless it is told otherwise; and below, those that join them where it has batteries."""
WITH_BATTERIES = ("self_consumption", "admm_schedule")
CONTROLLERS = (*USUAL_CONTROLLERS, *WITH_BATTERIES)
ONLINE: dict[str, type[Controller]] = {"feedback": FeedbackOptimisation, "incremental_volt_var": IncrementalVoltVar}


class SimulationSettings(Section):
    start: str | None = None
    days: float = Field(default=1.0, gt=0, le=36_600)
    step_seconds: int | None = Field(default=None, ge=1, le=86_400)
    interval_minutes: float | None = Field(default=None, gt=0, le=1e7)
    forecast: Literal["persistence", "previous_day", "perfect"] = "persistence"
    controllers: list[str] = Field(default_factory=lambda: list(USUAL_CONTROLLERS), min_length=1)
    other_loads: Literal["constant", "follow"] = "constant"
    other_pv: Literal["constant", "clear_sky"] = "constant"
    shapes: Literal["yearly", "daily", "duty"] | None = None
    horizon_hours: float = Field(default=24.0, gt=0, le=24 * 14)
    errors: Literal["given", "past"] = "given"
    warm_start: bool = True
    move_cost_kwh: float | None = Field(default=None, ge=0, le=1e9)
    storage_efficiency: float = Field(default=0.9, gt=0, le=1)
    feedback: Parameters | None = None
    incremental_volt_var: Parameters | None = None
    parameters: dict[str, float] | None = None
    """Of the user's own controllers."""

    @field_validator("start", mode="before")
    @classmethod
    def _as_text(cls, given: Any) -> Any:
        """TOML has dates of its own, and JSON has not."""
        if not isinstance(given, date | str):
            return given
        try:
            return datetime.fromisoformat(str(given)).replace(tzinfo=None).isoformat(timespec="seconds")
        except ValueError:
            raise ValueError(f"start is {given!r}, but should be like 2016-08-01 or 2016-08-01T06:00") from None


class StudySettings(Section):
    network: NetworkSettings
    inverter: list[InverterSettings] = Field(default_factory=list)
    battery: list[BatterySettings] = Field(default_factory=list)
    control: ControlSettings = ControlSettings()
    uncertainty: UncertaintySettings = UncertaintySettings()
    risk: RiskSettings = RiskSettings()
    solver: SolverSettings = SolverSettings()
    links: LinkSettings = LinkSettings()
    simulation: SimulationSettings = SimulationSettings()
    sweep: dict[str, Any] = Field(default_factory=dict, exclude=True)
    """The grid of `admm-grid sweep`; a single run does not use it."""
    transmission: TransmissionSettings | None = None
    wind: list[WindSettings] = Field(default_factory=list)

    @property
    def is_responsive(self) -> bool:
        """Whether any inverter's output depends on what it measures."""
        return any(
            unit.policy != "fixed" and (unit.policy != "droop" or unit.droop_q or unit.droop_p)
            for unit in self.inverter
        )
