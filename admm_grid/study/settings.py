"""A study's settings: each package's table, put together."""

from pydantic import Field

from admm_grid.dispatch.settings import SolverSettings
from admm_grid.network.settings import InverterSettings, NetworkSettings
from admm_grid.risk.settings import RiskSettings, UncertaintySettings
from admm_grid.settings import Section


class StudySettings(Section):
    network: NetworkSettings
    inverter: list[InverterSettings] = Field(default_factory=list)
    uncertainty: UncertaintySettings = UncertaintySettings()
    risk: RiskSettings = RiskSettings()
    solver: SolverSettings = SolverSettings()
