"""The checks of a study that need its data as well as its settings, and what those data fill in."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from admm_grid.errors import InputError
from admm_grid.network.curves import CURVE_KEYS
from admm_grid.network.model import BusName
from admm_grid.network.settings import InverterSettings
from admm_grid.risk.measured import MeasuredTable
from admm_grid.study.case import FeederCase
from admm_grid.study.columns import measured_loads, measured_pv
from admm_grid.study.document import Document, Key
from admm_grid.study.samples import forecast_rows
from admm_grid.study.settings import StudySettings
from admm_grid.study.unused_columns import feeder_column_notes
from admm_grid.tables.table import normalised
from admm_grid.wording import suggestion

# What an inverter of the study takes over from the device that it replaces, unless it has its own.
INHERITED = ("q_min_mvar", "q_max_mvar", "no_vars_below_mw", "full_vars_above_mw")


def own_inverters(case: FeederCase) -> list[dict[str, Any]]:
    """The case's PV systems or static generators, for a study with no inverters.

    Their curves are left to the resolver, as those of [control] go before them.
    """
    curves = {*CURVE_KEYS, *CURVE_KEYS.values()}
    return [
        {"bus": place, "connection": connection, "device": device.name, "rating_mva": float(rating)}
        | {"forecast_mw": float(np.clip(output, 0.0, rating))}
        | {key: value for key, value in device.columns.items() if key not in curves}
        for device, place, connection, rating, output in case.own_inverters()
    ]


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
        if refusal := self.case.refusal(solver):
            raise self.document.error(("solver", refusal[0]), refusal[1])
        inverters = [self._inverter(row, given) for row, given in enumerate(settings.inverter)]
        inverters = self._with_curves(self._with_devices(inverters))
        if isinstance(solver.partition, list):
            heads = [self._bus(bus, ("solver", "partition")) for bus in solver.partition]
            solver = solver.model_copy(update={"partition": heads})
        scales = settings.network.bus_load_scale
        scales = {str(self._bus(bus, ("network", "bus_load_scale"))): scale for bus, scale in scales.items()}
        network = settings.network.model_copy(
            update={"bus_load_scale": scales, "exempt": list(map(self._exempt, settings.network.exempt))}
        )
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
            return self.case.place(given.bus, given.phase, given.connection)
        except LookupError as error:
            raise self.document.error(("inverter", row, "bus"), str(error)) from None

    def _exempt(self, place: BusName) -> BusName:
        """A bus, or one of its nodes."""
        if "." not in str(place):
            return self._bus(place, ("network", "exempt"))
        try:
            if str(node := self.case.place(place, None, "wye")).count(".") > 1:
                raise LookupError(f"exempt a bus or one node at a time, not {place}.")
        except LookupError as error:
            raise self.document.error(("network", "exempt"), str(error)) from None
        return node

    def _with_devices(self, inverters: list[InverterSettings]) -> list[InverterSettings]:
        """An inverter stands for the device that it names, or for the only one left at its place if it is alone too."""
        devices, named = {own.device.name: own for own in self.case.own_inverters()}, dict[str, int]()
        for row, unit in enumerate(inverters):
            if unit.device is not None:
                if (name := unit.device.lower()) not in devices or devices[name].place != unit.bus:
                    there = [name for name, own in devices.items() if own.place == unit.bus]
                    hint = suggestion(name, there) if there else "it has none there."
                    raise self.document.error(
                        ("inverter", row, "device"), f"the case has no device '{unit.device}' at {unit.bus}; {hint}"
                    )
                if named.setdefault(name, row) != row:
                    first = self.document.place("inverter", named[name])
                    raise self.document.error(("inverter", row), f"a second inverter for {name} (the first: {first}).")
        left, unnamed = defaultdict(list), Counter(unit.bus for unit in inverters if unit.device is None)
        for name in devices.keys() - named:
            left[devices[name].place].append(name)

        def completed(unit: InverterSettings) -> InverterSettings:
            is_pair = unnamed[unit.bus] == len(left[unit.bus]) == 1
            if not (name := unit.device.lower() if unit.device else left[unit.bus][0] if is_pair else None):
                return unit
            own = {key: value for key, value in devices[name].device.columns.items() if key in INHERITED}
            return unit.model_copy(
                update={key: own[key] for key in own.keys() - unit.model_fields_set} | {"device": name}
            )

        return list(map(completed, inverters))

    def _with_curves(self, inverters: list[InverterSettings]) -> list[InverterSettings]:
        """An inverter's own curve goes before that of [control], and that before its device's. Each brings its base."""
        devices = {own.device.name: own.device.columns for own in self.case.own_inverters()}

        def completed(unit: InverterSettings) -> InverterSettings:
            found: dict[str, Any] = {}
            for curve, base in CURVE_KEYS.items():
                for source in (vars(unit), vars(self.settings.control), devices.get(unit.device or "", {})):
                    found |= {curve: source.get(curve), base: found.get(base) or source.get(base)}
                    if found[curve]:
                        break
            return unit.model_copy(update=found)

        return list(map(completed, inverters))

    def _with_forecasts(self, settings: StudySettings) -> StudySettings:
        """A measured inverter with no forecast gets the mean of the samples (Girigoudar et al., eq. 4)."""
        means: dict[int, float] = {}

        def lacking(key: Key, cause: str) -> InputError:
            """What is missing may be there under another name."""
            unused = feeder_column_notes(self.case, settings, self.measured) if self.measured else []
            return self.document.error(key, " ".join([cause, *unused]))

        if self.measured:
            for row, inverter in enumerate(settings.inverter):
                if inverter.profile and normalised(inverter.profile) not in self.measured.site:
                    cause = f"{settings.uncertainty.table} has no columns for the profile '{inverter.profile}'."
                    raise lacking(("inverter", row, "profile"), cause)
            series = measured_pv(self.case, settings, self.measured)
            has_price = self.measured.price_per_mwh is not None
            if not (series or measured_loads(self.case, settings, self.measured, {}) or has_price):
                cause = "no column is named after a bus or an inverter's profile, as in 18_pv_kw."
                raise lacking(("uncertainty", "table"), cause)
            rows = forecast_rows(settings, self.measured, self.case.size)
            means = {bus: float(mw[rows].mean()) for bus, mw in series.items()}
        inverters = list(settings.inverter)
        for row, inverter in enumerate(inverters):
            if inverter.forecast_mw is None:
                if row not in means:
                    raise lacking(("inverter", row), "forecast_mw (or forecast_kw) is missing.")
                forecast = min(max(means[row], 0.0), inverter.rating_mva)
                inverters[row] = inverter.model_copy(update={"forecast_mw": forecast})
        return settings.model_copy(update={"inverter": inverters})
