"""The energy in the study's batteries."""

import numpy as np

from admm_grid.arrays import Array
from admm_grid.dispatch.battery_schedule import Battery
from admm_grid.study.study import Study
from agents.arrays import spans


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
        self.reset(copies=1)

    def reset(self, copies: int) -> None:
        self.energy: Array = self._first[None].repeat(copies, axis=0)
        """A row for each copy of the feeder."""

    def shares(self, stored: Array) -> Array:
        """Of their capacities, from rows by inverter. The other inverters have 0."""
        shares = np.zeros(stored.shape)
        shares[self.rows] = stored[self.rows] / self._most[:, None]
        return shares

    def reach(self, hours: float, energy: Array) -> tuple[Array, Array]:
        """The least and the most discharge that they can keep up for so long."""
        room, held = np.maximum([self._most - energy, energy - self._least], 0.0) / hours
        return -np.minimum(self.power, room / self._efficiency), np.minimum(self.power, held * self._efficiency)

    def follow(self, wanted: Array | None, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """The discharge that they give in each step and copy, and what they hold after it. Rows are by inverter."""
        given, stored = np.zeros(shape), np.zeros(shape)
        if not len(self.rows):
            return given, stored
        asked = np.broadcast_to(0.0 if wanted is None else wanted.T, shape[::-1])[:, self.rows]
        for columns in spans([len(self.energy)] * (shape[1] // len(self.energy))):
            discharge = asked[columns].clip(*self.reach(self._hours, self.energy))
            drawn = np.where(discharge > 0, discharge / self._efficiency, discharge * self._efficiency)
            self.energy = self.energy - self._hours * drawn
            given[self.rows, columns], stored[self.rows, columns] = discharge.T, self.energy.T
        return given, stored

    def as_they_stand(self) -> list[Battery]:
        columns = self.power, self._efficiency, self._least, self._most, self.energy[0], self._first
        return [Battery(*row) for row in np.transpose(columns).tolist()]
