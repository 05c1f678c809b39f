"""The checks of a study that need its data as well as its settings, and what those data fill in."""

from typing import Any

import numpy as np

from admm_grid.network.circuit import Circuit
from admm_grid.network.connections import Connections
from admm_grid.network.model import BusName, Network, first_node
from admm_grid.network.settings import InverterSettings
from admm_grid.network.tables import normalised
from admm_grid.risk.measured import Measured
from admm_grid.study.document import Document, Key
from admm_grid.study.samples import measured_mw, planning_draw
from admm_grid.study.settings import StudySettings
from admm_grid.wording import suggestion


def own_inverters(network: Network | Circuit) -> list[dict[str, Any]]:
    """The case's PV systems or static generators, for a study with no inverters. Those at one place become one."""
    found: list[tuple[BusName, bool, float, float]] = []
    if isinstance(network, Circuit):
        for load, (place, is_delta) in Connections(network).pv_systems().items():
            found.append((place, is_delta, network.pv_rating[load] / 1e6, -network.load_power[load].real / 1e6))
    else:
        generators = network.generators
        mva, mw = network.base_mva * generators.pv_rating, network.base_mva * generators.power.real
        found = [(network.buses.name[generators.bus[n]], False, mva[n], mw[n]) for n in np.flatnonzero(mva)]
    units: dict[BusName, dict[str, Any]] = {}
    for bus, is_delta, rating, forecast in found:
        empty = {"bus": bus, "connection": "delta" if is_delta else "wye", "rating_mva": 0.0, "forecast_mw": 0.0}
        if (unit := units.setdefault(first_node(bus), empty))["bus"] == bus:
            unit["rating_mva"] += float(rating)
            unit["forecast_mw"] += float(np.clip(forecast, 0.0, rating))
    return list(units.values())


class Resolver:
    """Spells every bus as the case spells it, and fills in what the measured table implies."""

    def __init__(
        self,
        document: Document,
        settings: StudySettings,
        network: Network | Circuit,
        measured: Measured | None,
        policies: list[str],
    ) -> None:
        self.document, self.settings, self.network = document, settings, network
        self.measured, self.policies = measured, policies
        names = network.buses.name if isinstance(network, Network) else network.buses
        self.spelling = {str(name).lower(): name for name in names}
        self.connections = Connections(network) if isinstance(network, Circuit) else None

    def resolved(self) -> StudySettings:
        settings, solver = self.settings, self.settings.solver
        if not settings.inverter:
            cause = "no inverters; name a table in network.inverters or add [[inverter]] entries."
            raise self.document.error(("inverter",), cause)
        if self.connections and solver.model != "ac":
            raise self.document.error(("solver", "model"), 'an unbalanced feeder needs solver.model = "ac".')
        if not self.connections and solver.objective == "vuf":
            cause = f"{self.network.name} is balanced, so it has no VUF to minimise; that takes an OpenDSS feeder."
            raise self.document.error(("solver", "objective"), cause)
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
        if str(bus).lower() not in self.spelling:
            raise self.document.error(key, f"there is no bus {bus} in {self.network.name}.")
        return self.spelling[str(bus).lower()]

    def _inverter(self, row: int, given: InverterSettings) -> InverterSettings:
        policy = (
            given.policy if given.policy in self.policies else given.policy.lower().replace("-", "_").replace(" ", "_")
        )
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
        if not self.connections:
            if given.phase is not None:
                cause = f"{self.network.name} is balanced, so an inverter there has no phase."
                raise self.document.error(("inverter", row, "phase"), cause)
            return self._bus(given.bus, ("inverter", row, "bus"))
        try:
            return self.connections.spell(given.bus, given.phase)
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
            series, loads = (measured_mw(self.network, settings, self.measured, kind) for kind in ("pv", "load"))
            if not (series or loads):
                cause = "no column is named after a bus or an inverter's profile, as in 18_pv_kw."
                raise self.document.error(("uncertainty", "table"), cause)
            size = len(self.network.node_bus if isinstance(self.network, Circuit) else self.spelling)
            rows = planning_draw(settings, self.measured, size).rows
            means = {bus: float(mw[rows].mean()) for bus, mw in series.items()}
        inverters = list(settings.inverter)
        for row, inverter in enumerate(inverters):
            if inverter.forecast_mw is None:
                if inverter.bus not in means:
                    raise self.document.error(("inverter", row), "forecast_mw (or forecast_kw) is missing.")
                forecast = min(max(means[inverter.bus], 0.0), inverter.rating_mva)
                inverters[row] = inverter.model_copy(update={"forecast_mw": forecast})
        return settings.model_copy(update={"inverter": inverters})
