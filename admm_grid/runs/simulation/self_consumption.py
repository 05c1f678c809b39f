"""Driving the batteries by a local rule: each takes up its bus's surplus of PV, and covers its shortfall."""

from dataclasses import replace

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.control.equilibrium import SetPoints
from admm_grid.runs.simulation.driver import Driver
from admm_grid.study.study import Study


class SelfConsumption(Driver):
    """Batteries at one bus share the work by their powers."""

    def __init__(self, study: Study) -> None:
        per_unit = study.per_unit
        super().__init__(len(per_unit.inverters.bus))
        self._units = units = per_unit.inverters
        buses = np.array([str(name).partition(".")[0] for name in units.name])
        of_loads = [per_unit.bus_of_load.get(name, "") for name in per_unit.area.loads.name]
        self._beside, self._loads = buses[:, None] == buses, buses[:, None] == np.array(of_loads)
        power = units.is_battery * units.storage
        self._share = np.divide(power, self._beside @ power, out=np.zeros_like(power), where=power > 0)[:, None]

    def for_steps(self, pv: Array, load: Complex) -> SetPoints:
        output = np.minimum(self._units.available(pv.T), self._units.rating).T
        return replace(self.set_points, storage=self._share * (self._loads @ load.real - self._beside @ output))
