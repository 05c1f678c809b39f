"""A study's settings: each package's table, put together."""

from typing import Any

from pydantic import Field

from admm_grid.control.settings import ControlSettings
from admm_grid.dispatch.link_settings import LinkSettings
from admm_grid.dispatch.settings import SolverSettings
from admm_grid.network.settings import InverterSettings, NetworkSettings
from admm_grid.risk.settings import RiskSettings, UncertaintySettings
from admm_grid.settings import Section
from admm_grid.study.simulation.settings import SimulationSettings
from admm_grid.transmission.settings import TransmissionSettings, WindSettings


class StudySettings(Section):
    network: NetworkSettings
    inverter: list[InverterSettings] = Field(default_factory=list)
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
