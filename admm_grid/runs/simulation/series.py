"""Where a simulation's loads and PV come from: the study's table, or the case's own profiles."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from admm_grid.arrays import Array, Complex, Index, placement
from admm_grid.errors import InputError
from admm_grid.network.profiles import NO_DATE, Course, Profiles
from admm_grid.study.case import replaced_devices
from admm_grid.study.study import Study, feeder_case
from admm_grid.wording import listed

DAY_SECONDS = 86_400
MOST_STEPS = 1_000_000
SUNRISE, SUNSET = 6 * 3600, 18 * 3600


class Series:
    """Batches have one column for each step, per unit. `clock` has the time of each of the series' own rows."""

    def __init__(self, study: Study) -> None:
        self._study, self._settings, measured = study, study.settings.simulation, study.measured
        self._units, self._loads = study.per_unit.inverters, study.per_unit.area.loads
        self._row = {name: row for row, name in enumerate(self._loads.name)}
        if measured and measured.clock is None:
            raise InputError(measured.not_a_series)
        has_powers = measured and set(measured.kind) != {"price"}
        self._profiles = None if has_powers else _chosen_profiles(study)
        self._case = self._profiles and CaseProfiles(study, self._profiles)
        self.notes = self._notes()
        if measured and measured.clock is not None:
            self.clock, self.step_seconds = measured.clock.astype("datetime64[s]"), measured.step_seconds
        elif self._profiles:
            self.clock, self.step_seconds = self._own_clock(self._profiles)
        else:
            raise InputError(
                f"{study.name}: a simulation needs a time series. The case has none of its own, so name a table in "
                "uncertainty.table."
            )
        self.noun = "table" if measured else "time series"
        self._level = self._table_level()

    def values(self, rows: Index, ends: Array) -> tuple[Array, Complex]:
        """The PV and the loads in the steps of these rows that end so many seconds after the first row's start."""
        per_unit, power = self._study.per_unit, self._loads.power[:, None].astype(complex)
        pv = self._units.forecast[:, None] * self._sun(ends)
        # An unbalanced feeder's generators are loads of negative power, and do not follow the loads.
        load = np.where(power.real > 0, self._level[rows], 1.0) * power
        for unit, series in per_unit.measured_pv.items():
            pv[unit] = series[rows]
        for name, powers in per_unit.measured_load.items():
            load[self._row[name]] = powers[rows]
        if self._profiles and self._case:
            self._case.apply(pv, load, ends + (self.clock[0] - self._origin(self._profiles)).astype(float))
        for row, drawn in self._driven_storage():
            load[row] -= drawn * np.where(
                power[row].real > 0 and row not in self._measured_rows, self._level[rows], 1.0
            )
        return pv, load

    def prices(self, rows: Index) -> Array | None:
        measured, price = self._study.measured, self._study.settings.solver.price_per_mwh
        if measured and measured.price_per_mwh is not None:
            return measured.price_per_mwh[rows]
        return None if price is None else np.full(len(rows), price)

    @property
    def _measured_rows(self) -> set[int]:
        return {self._row[name] for name in self._study.per_unit.measured_load}

    def _driven_storage(self) -> list[tuple[int, complex]]:
        """What the case's storage draws as the file has it, where a battery now stands for it."""
        study = self._study
        driven = {battery.device for battery in study.settings.battery if study.drives_batteries}
        return [
            (self._row[own.load], complex(own.drawn_mw, own.drawn_mvar) * per_mva(study, own.load, own.is_scaled))
            for own in study.network.batteries
            if own.columns["device"] in driven
        ]

    def _sun(self, ends: Array) -> Array:
        if self._settings.other_pv == "constant":
            return np.ones(len(ends))
        step = self._settings.step_seconds or self.step_seconds
        of_day = (self.clock[0].astype(float) + ends - step / 2) % DAY_SECONDS
        return np.sin(np.pi * (of_day.clip(SUNRISE, SUNSET) - SUNRISE) / (SUNSET - SUNRISE)).round(12)

    def _table_level(self) -> Array:
        measured = self._study.measured
        if self._settings.other_loads == "constant":
            return np.ones(len(self.clock))
        total = measured.mw[np.array(measured.kind) == "load"].sum(axis=0) if measured else np.zeros(1)
        if total.max() <= 0:
            raise InputError(f"{self._study.name}: other_loads is 'follow', but the table has no load to follow.")
        return total / total.max()

    def _origin(self, profiles: Profiles) -> np.datetime64:
        """Shapes with no date start on the New Year's Day of the study's own dates."""
        measured, start = self._study.measured, np.datetime64(self._settings.start or NO_DATE)
        if measured and measured.clock is not None:
            start = measured.clock[0].astype("datetime64[s]")
        return (start.astype("datetime64[Y]") if profiles.start == NO_DATE else np.datetime64(profiles.start)).astype(
            "datetime64[s]"
        )

    def _own_clock(self, profiles: Profiles) -> tuple[Any, float]:
        """In the shapes' shortest step, or in a longer one that the study asks for."""
        settings, origin, shapes = self._settings, self._origin(profiles), profiles.shapes
        step = max(min(shape.step_seconds for shape in shapes), settings.step_seconds or 0)
        seconds = (max if profiles.repeats else min)(shape.seconds for shape in shapes)
        if profiles.repeats and (settings.start or "days" in settings.model_fields_set):
            start = (np.datetime64(settings.start or str(origin), "s") - origin).astype(float)
            seconds = max(seconds, start + min(settings.days * DAY_SECONDS, (MOST_STEPS + 1) * step))
        return origin + np.arange(0, seconds - step / 2, step).round().astype("timedelta64[s]"), step

    def _notes(self) -> list[str]:
        study, notes = self._study, []
        if self._profiles:
            notes += [f"The time series are {self._profiles.origin}.", *self._profiles.notes]
            if not (self._profiles.has_step or self._settings.step_seconds):
                notes.append("They have no times, so a step is taken as an hour; simulation.step_seconds changes that.")
        elif study.network.profiles:
            notes.append("The table goes before the case's own time series, which are not used.")
        followed = self._case.inverters if self._case else study.per_unit.measured_pv
        if others := [
            unit.bus for row, unit in enumerate(study.settings.inverter) if row not in followed and unit.forecast_mw
        ]:
            places = listed(others, "the inverter at", "the inverters at")
            if self._settings.other_pv == "clear_sky":
                notes.append(f"The PV of {places} follows a made-up clear day, which reaches the forecast at noon.")
            elif self._case:
                notes.append(f"The PV of {places} stays at its forecast day and night; see simulation.other_pv.")
        return notes


class CaseProfiles:
    """The case's devices that follow shapes, as changes to the study's loads and as its inverters' PV."""

    def __init__(self, study: Study, profiles: Profiles) -> None:
        units, names = study.settings.inverter, study.per_unit.area.loads.name
        replaced = {device.name for device in replaced_devices(feeder_case(study.network), units)}
        replaced |= {battery.device or "" for battery in study.settings.battery if study.drives_batteries}
        by_name, row = {each.name: each for each in profiles.followers}, {name: n for n, name in enumerate(names)}
        self.inverters = {number: by_name[unit.device] for number, unit in enumerate(units) if unit.device in by_name}
        self._others = [each for each in profiles.followers if each.name not in replaced]
        places = [next(place for place in each.places if place in row) for each in self._others]
        self._into_loads = placement(np.array([row[place] for place in places], dtype=np.intp), len(names))
        pairs = zip(places, self._others, strict=True)
        self._per_mva = np.array([per_mva(study, place, each.is_scaled) for place, each in pairs])[:, None]
        self._nominal = np.array([each.nominal for each in self._others], dtype=complex)[:, None]
        self._most_output = np.array([each.most_output for each in self._others])[:, None]
        self._base_mva = study.per_unit.base_mva

    def apply(self, pv: Array, load: Complex, ends: Array) -> None:
        p, q = (_powers([getattr(each, part) for each in self._others], ends) for part in "pq")
        within_rating = np.minimum(self._most_output / np.where(p < 0, -p, np.finfo(float).eps), 1.0)
        load += self._into_loads @ (self._per_mva * (within_rating * (p + 1j * q) - self._nominal))
        sun = -_powers([each.p for each in self.inverters.values()], ends)
        most = np.array([each.most_available for each in self.inverters.values()])[:, None]
        pv[list(self.inverters)] = np.minimum(sun, most) / self._base_mva


def per_mva(study: Study, load: int | str, is_scaled: bool) -> float:
    """From a device's power in the case to its part of this load in the study."""
    network = study.settings.network
    scale = network.load_scale * network.bus_load_scale.get(study.per_unit.bus_of_load[load], 1.0) if is_scaled else 1.0
    return scale / study.per_unit.base_mva


def _powers(courses: Sequence[Course], ends: Array) -> Array:
    factors = {shape: shape.at(ends) for shape in dict.fromkeys(course.shape for course in courses)}
    sizes = np.array([course.size for course in courses])[:, None]
    return sizes * np.reshape([factors[course.shape] for course in courses], (-1, len(ends)))


def _chosen_profiles(study: Study) -> Profiles | None:
    known, wanted = (
        {kind: own for kind, own in study.network.profiles.items() if own.shapes},
        study.settings.simulation.shapes,
    )
    if wanted and wanted not in known:
        raise InputError(f"{study.name}: simulation.shapes is '{wanted}', but nothing in the case has such a shape.")
    profiles = known[wanted] if wanted else next(iter(known.values()), None)
    step = study.settings.simulation.step_seconds
    return profiles.in_steps_of(step) if profiles and step and not profiles.has_step else profiles
