"""The AC power flow of a radial feeder by backward/forward sweeps, batched over samples."""

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.network.hosted import RadialAreas
from admm_grid.powerflow.flow import TOLERANCE, Terminals, largest_move


class Sweep:
    """A `Flow` whose step is one pass up the tree with currents and one down with voltages, both referred."""

    tolerance = TOLERANCE

    def __init__(self, hosted: RadialAreas, load: Complex) -> None:
        self.world = hosted.tree.world
        self._hosted, self._feeder, self._buses = hosted, hosted.feeder, hosted.inverters.bus
        self._has_shunts, self._sources = self._feeder.shunt.any(), np.flatnonzero(self._feeder.is_source)
        self._load = load[self._buses]
        self._demand = load - self._feeder.generation[:, None]
        self._own_demand = self._demand[self._buses]
        flat = hosted.sum_above("voltage", self._feeder.source_voltage[:, None].copy())
        self.voltage: Complex = flat.repeat(load.shape[1], axis=1)

    def step(self, injection: Complex) -> Array:
        feeder, hosted = self._feeder, self._hosted
        self._injection, self._drawn_at = injection, self.voltage
        self._demand[self._buses] = self._own_demand - injection
        drawn = self._demand / self.voltage
        np.conjugate(drawn, out=drawn)
        if self._has_shunts:
            drawn += feeder.shunt[:, None] * self.voltage
        self._current = hosted.sum_below("current", drawn)
        rise = self._current * -feeder.impedance[:, None]
        rise[self._sources] = feeder.source_voltage[self._sources, None]
        self.voltage = hosted.sum_above("voltage", rise)
        return largest_move(self.voltage, self._drawn_at)

    def terminals(self) -> Terminals:
        buses = self._buses
        # With the voltage that the current was drawn at, an inverter's own output cancels exactly.
        outflow = self._drawn_at[buses] * self._current[buses].conj() + self._injection
        return Terminals(np.abs(self.voltage[buses] * self._feeder.ratio[buses, None]), self._load, outflow)

    def squared_voltage(self) -> Array:
        return self.voltage.real**2 + self.voltage.imag**2

    def line_flow(self) -> Complex:
        rated = np.isfinite(self._feeder.rating)
        current = self._current[rated]
        received = self.voltage[rated] * current.conj()
        sent = received + self._feeder.impedance[rated, None] * np.abs(current) ** 2
        return np.where(np.abs(sent) > np.abs(received), sent, received)

    def losses(self) -> Array:
        return self._feeder.impedance.real @ (self._current.real**2 + self._current.imag**2)

    def unbalance(self) -> Array:
        return self.voltage.real[:0]
