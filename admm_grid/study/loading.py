"""Reading a study, and the checks that need its data as well as its settings."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from admm_grid.control.policies import POLICY_NAMES, Policy
from admm_grid.errors import InputError
from admm_grid.network.cases import read_case
from admm_grid.network.model import BusName, Network
from admm_grid.network.settings import InverterSettings
from admm_grid.risk.measured import Measured, read_measured
from admm_grid.study.checking import check
from admm_grid.study.document import Document, Key, read_document
from admm_grid.study.inverter_table import inline_inverters
from admm_grid.study.references import inline_references
from admm_grid.study.samples import SampleError, measured_mw, planning_draw, sites
from admm_grid.study.settings import StudySettings
from admm_grid.study.study import Study
from admm_grid.wording import suggestion


def load_study(
    source: str | PathLike[str] | Mapping[str, Any],
    overrides: Mapping[str, object] | None = None,
    *,
    policies: Mapping[str, Policy] | None = None,
) -> Study:
    """Read and check a study: a TOML file, a bundled name, or a mapping with the same tables.

    `overrides` replace single keys, as in `{"risk.epsilon": 0.1}`. `policies` are your own control laws, by the names
    that inverters give as their `policy`. Raises `InputError` on any fault.
    """
    document, policies = read_document(source), dict(policies or {})
    if taken := set(policies) & set(POLICY_NAMES):
        raise InputError(f"policies: '{taken.pop()}' is the name of a built-in policy; choose another.")
    for key, value in (overrides or {}).items():
        if not key.startswith("inverter."):
            document.override(key, value)
    inline_inverters(document)
    for key, value in (overrides or {}).items():
        if key.startswith("inverter."):
            document.override(key, value)
    inline_references(document)
    settings = check(document, StudySettings)
    network = read_case(settings.network.case, document.folder_of("network", "case"))
    table = settings.uncertainty.table
    measured = None if table is None else read_measured(document.folder_of("uncertainty", "table") / table)
    try:
        settings = _Resolver(document, settings, network, measured, [*POLICY_NAMES, *policies]).resolved()
        study = Study(document.name, settings, network, measured, policies)
        # A loop, an island and too few samples are bad input too, so find them now.
        planning_draw(settings, measured, len(study.plant.feeder.name))
    except SampleError as error:
        raise document.error(("uncertainty", "samples"), str(error)) from None
    try:
        if settings.solver.method == "admm":
            settings.links.faults(study.division)
    except LookupError as error:
        raise document.error(("links",), str(error)) from None
    return study


class _Resolver:
    """Spells every bus as the case spells it, and fills in what the measured table implies."""

    def __init__(
        self,
        document: Document,
        settings: StudySettings,
        network: Network,
        measured: Measured | None,
        policies: list[str],
    ) -> None:
        self.document, self.settings, self.network = document, settings, network
        self.measured, self.policies = measured, policies
        self.spelling = {str(name).lower(): name for name in network.buses.name}

    def resolved(self) -> StudySettings:
        settings, solver = self.settings, self.settings.solver
        if not settings.inverter:
            cause = "no inverters; name a table in network.inverters or add [[inverter]] entries."
            raise self.document.error(("inverter",), cause)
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
        return given.model_copy(update={"bus": self._bus(given.bus, ("inverter", row, "bus")), "policy": policy})

    def _refuse_duplicates(self, inverters: list[InverterSettings]) -> None:
        first: dict[BusName, int] = {}
        for row, inverter in enumerate(inverters):
            if first.setdefault(inverter.bus, row) != row:
                raise self.document.error(
                    ("inverter", row),
                    f"a second inverter at bus {inverter.bus} (the first: "
                    f"{self.document.place('inverter', first[inverter.bus])}). Remove it, or merge the two into one.",
                )

    def _with_forecasts(self, settings: StudySettings) -> StudySettings:
        """A measured inverter with no forecast gets the mean of the samples (Girigoudar et al., eq. 4)."""
        means: dict[BusName, float] = {}
        if self.measured:
            named = sites(settings, self.network.buses.name)
            for row, inverter in enumerate(settings.inverter):
                if inverter.profile and named[inverter.bus] not in self.measured.site:
                    cause = f"{settings.uncertainty.table} has no columns for the profile '{inverter.profile}'."
                    raise self.document.error(("inverter", row, "profile"), cause)
            if not set(named.values()) & set(self.measured.site):
                cause = "no column is named after a bus or an inverter's profile, as in 18_pv_kw."
                raise self.document.error(("uncertainty", "table"), cause)
            rows = planning_draw(settings, self.measured, len(self.spelling)).rows
            series = measured_mw(settings, self.measured, self.network.buses.name, "pv")
            means = {bus: float(mw[rows].mean()) for bus, mw in series.items()}
        inverters = list(settings.inverter)
        for row, inverter in enumerate(inverters):
            if inverter.forecast_mw is None:
                if inverter.bus not in means:
                    raise self.document.error(("inverter", row), "forecast_mw (or forecast_kw) is missing.")
                forecast = min(max(means[inverter.bus], 0.0), inverter.rating_mva)
                inverters[row] = inverter.model_copy(update={"forecast_mw": forecast})
        return settings.model_copy(update={"inverter": inverters})
