"""The checks of a study that need its data as well as its settings, and what those data fill in."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from admm_grid.network.model import BusName, first_node
from admm_grid.network.settings import InverterSettings
from admm_grid.risk.measured import MeasuredTable
from admm_grid.study.case import FeederCase, measured_mw
from admm_grid.study.document import Document, Key
from admm_grid.study.samples import planning_draw
from admm_grid.study.settings import StudySettings
from admm_grid.tables.table import normalised
from admm_grid.wording import suggestion


def own_inverters(case: FeederCase) -> list[dict[str, Any]]:
    """The case's PV systems or static generators, for a study with no inverters. Those at one place become one."""
    units: dict[BusName, dict[str, Any]] = {}
    for bus, connection, rating, forecast in case.own_inverters():
        empty = {"bus": bus, "connection": connection, "rating_mva": 0.0, "forecast_mw": 0.0}
        if (unit := units.setdefault(first_node(bus), empty))["bus"] == bus:
            unit["rating_mva"] += float(rating)
            unit["forecast_mw"] += float(np.clip(forecast, 0.0, rating))
    return list(units.values())


@dataclass(frozen=True)
class SettingsResolver:
    """Spells every bus as the case spells it, and fills in what the measured table implies."""

    document: Document
    settings: StudySettings
    case: FeederCase
    measured: MeasuredTable | None
    policies: list[str]

    def resolved(self) -> StudySettings:
        settings, solver = self.settings, self.settings.solver
        if not settings.inverter:
            cause = "no inverters; name a table in network.inverters or add [[inverter]] entries."
            raise self.document.error(("inverter",), cause)
        if refusal := self.case.refusal(solver):
            raise self.document.error(("solver", refusal[0]), refusal[1])
        inverters = [self._inverter(row, given) for row, given in enumerate(settings.inverter)]
        self._refuse_duplicates(inverters)
        if isinstance(solver.partition, list):
            heads = [self._bus(bus, ("solver", "partition")) for bus in solver.partition]
            solver = solver.model_copy(update={"partition": heads})
        scales = settings.network.bus_load_scale
        scales = {str(self._bus(bus, ("network", "bus_load_scale"))): scale for bus, scale in scales.items()}
        network = settings.network.model_copy(update={"bus_load_scale": scales})
        settings = settings.model_copy(update={"network": network, "inverter": inverters, "solver": solver})
        return self._with_forecasts(settings)

    def _bus(self, bus: BusName, key: Key) -> BusName:
        if (spelled := self.case.buses.get(str(bus).lower())) is None:
            raise self.document.error(key, f"there is no bus {bus} in {self.case.name}.")
        return spelled

    def _inverter(self, row: int, given: InverterSettings) -> InverterSettings:
        policy = given.policy if given.policy in self.policies else re.sub("[- ]", "_", given.policy.lower())
        if policy not in self.policies:
            cause = f"unknown policy '{given.policy}'; {suggestion(given.policy, self.policies)}"
            raise self.document.error(("inverter", row, "policy"), cause)
        if self.settings.control.mode == "tracking":
            needed = {"fixed": ["q_mvar"], "droop": ["q_mvar", "reference_flow_mvar", "reference_flow_mw"]}
            for key in needed.get(policy, [])[: 3 if given.droop_p else 2]:
                if getattr(given, key) is None:
                    cause = f"tracking needs {key} at bus {given.bus}; name an earlier result in control.track."
                    raise self.document.error(("inverter", row), cause)
        return given.model_copy(update={"bus": self._place(row, given), "phase": None, "policy": policy})

    def _place(self, row: int, given: InverterSettings) -> BusName:
        try:
            return self.case.place(given.bus, given.phase)
        except LookupError as error:
            raise self.document.error(("inverter", row, "bus"), str(error)) from None

    def _refuse_duplicates(self, inverters: list[InverterSettings]) -> None:
        first: dict[BusName, int] = {}
        for row, inverter in enumerate(inverters):
            if first.setdefault(bus := first_node(inverter.bus), row) != row:
                raise self.document.error(
                    ("inverter", row),
                    f"a second inverter at bus {bus} (the first: "
                    f"{self.document.place('inverter', first[bus])}). Remove it, or merge the two into one.",
                )

    def _with_forecasts(self, settings: StudySettings) -> StudySettings:
        """A measured inverter with no forecast gets the mean of the samples (Girigoudar et al., eq. 4)."""
        means: dict[BusName, float] = {}
        if self.measured:
            for row, inverter in enumerate(settings.inverter):
                if inverter.profile and normalised(inverter.profile) not in self.measured.site:
                    cause = f"{settings.uncertainty.table} has no columns for the profile '{inverter.profile}'."
                    raise self.document.error(("inverter", row, "profile"), cause)
            series, loads = (measured_mw(self.case, settings, self.measured, kind) for kind in ("pv", "load"))
            if not (series or loads):
                cause = "no column is named after a bus or an inverter's profile, as in 18_pv_kw."
                raise self.document.error(("uncertainty", "table"), cause)
            rows = planning_draw(settings, self.measured, self.case.size).rows
            means = {bus: float(mw[rows].mean()) for bus, mw in series.items()}
        inverters = list(settings.inverter)
        for row, inverter in enumerate(inverters):
            if inverter.forecast_mw is None:
                if inverter.bus not in means:
                    raise self.document.error(("inverter", row), "forecast_mw (or forecast_kw) is missing.")
                forecast = min(max(means[inverter.bus], 0.0), inverter.rating_mva)
                inverters[row] = inverter.model_copy(update={"forecast_mw": forecast})
        return settings.model_copy(update={"inverter": inverters})
