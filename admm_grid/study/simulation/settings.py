"""The [simulation] table of a study."""

from datetime import date, datetime
from typing import Any, Literal

from pydantic import Field, field_validator

from admm_grid.control.policies import LOCAL_POLICIES
from admm_grid.settings import Section

DISPATCHED = ("admm", "admm_droop")
CONTROLLERS = ("none", *LOCAL_POLICIES, *DISPATCHED)


class SimulationSettings(Section):
    start: str | None = None
    days: float = Field(default=1.0, gt=0, le=36_600)
    interval_minutes: float | None = Field(default=None, gt=0, le=1e7)
    forecast: Literal["persistence", "previous_day", "perfect"] = "persistence"
    controllers: list[str] = Field(default_factory=lambda: list(CONTROLLERS), min_length=1)
    other_loads: Literal["constant", "follow"] = "constant"
    warm_start: bool = True
    storage_efficiency: float = Field(default=0.9, gt=0, le=1)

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
