"""The energy in the inverters' storage."""

import numpy as np

from admm_grid.arrays import Array
from admm_grid.study.study import Study

# Storage whose energy is not given holds this many hours of its power.
USUAL_HOURS = 2.0


class Storage:
    """It starts full, discharges when the droop asks, and refills from its own PV. Per unit, and per-unit hours."""

    def __init__(self, study: Study, hours: float) -> None:
        units, per_unit = study.per_unit.inverters, study.per_unit
        given = np.full(len(units.bus), np.nan)
        given[~units.is_battery] = [
            (unit.storage_mwh or np.nan) / per_unit.base_mva for unit in study.settings.inverter
        ]
        self._power = units.storage * (units.droop_p > 0)
        self._capacity = np.where(np.isnan(given), USUAL_HOURS * units.storage, given) * (self._power > 0)
        self._hours, self._efficiency = hours, study.settings.simulation.storage_efficiency
        self.energy: Array = self._capacity.copy()
        self.exists = bool(self._power.any())

    def charging(self, pv: Array) -> Array:
        room = (self._capacity - self.energy) / (self._efficiency * self._hours)
        return np.minimum(np.minimum(self._power, room), np.maximum(pv, 0.0))

    def available(self) -> Array:
        return np.minimum(self._power, self.energy / self._hours)

    def advance(self, net_discharge: Array) -> None:
        """One step. The round trip's losses fall on charging."""
        drawn = np.where(net_discharge > 0, 1.0, self._efficiency) * net_discharge
        self.energy = (self.energy - drawn * self._hours).clip(0.0, self._capacity)
