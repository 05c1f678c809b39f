"""The energy in the study's batteries."""

import numpy as np

from admm_grid.arrays import Array
from admm_grid.dispatch.battery_schedule import Battery
from admm_grid.study.study import Study


class Batteries:
    """Per unit, and per-unit hours. A battery has one power in a step, so it never charges and discharges at once."""

    def __init__(self, study: Study, step_hours: float) -> None:
        given, base = study.settings.battery if study.drives_batteries else [], study.per_unit.base_mva

        def column(key: str) -> Array:
            return np.array([getattr(battery, key) for battery in given], dtype=float)

        self.rows = np.flatnonzero(study.per_unit.inverters.is_battery)
        """Their places among the inverters."""
        self.power, self._most = column("power_mw") / base, column("energy_mwh") / base
        self._least, self._first = self._most * column("reserve"), self._most * column("initial")
        self._efficiency, self._hours = np.sqrt(column("efficiency")), step_hours
        self.energy: Array = self._first

    def reach(self, hours: float, energy: Array) -> tuple[Array, Array]:
        """The least and the most discharge that they can keep up for so long."""
        room, held = np.maximum([self._most - energy, energy - self._least], 0.0) / hours
        return -np.minimum(self.power, room / self._efficiency), np.minimum(self.power, held * self._efficiency)

    def follow(self, wanted: Array) -> tuple[Array, Array]:
        """The discharge that they would give in each of these steps, and what they would hold after it."""
        given, stored = np.empty((2, *wanted.shape))
        energy = self.energy
        for step in range(wanted.shape[1] if len(energy) else 0):
            given[:, step] = discharge = wanted[:, step].clip(*self.reach(self._hours, energy))
            drawn = np.where(discharge > 0, discharge / self._efficiency, discharge * self._efficiency)
            stored[:, step] = energy = energy - self._hours * drawn
        return given, stored

    def as_they_stand(self) -> list[Battery]:
        columns = self.power, self._efficiency, self._least, self._most, self.energy, self._first
        return [Battery(*row) for row in np.transpose(columns).tolist()]
