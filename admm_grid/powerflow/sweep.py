"""The AC power flow of a radial feeder by backward/forward sweeps, batched over samples."""

import numpy as np

from admm_grid.arrays import Array, Complex, take
from admm_grid.network.hosted import RadialAreas
from admm_grid.powerflow.flow import TOLERANCE, Terminals, largest_moves

# A voltage below this, or none, is no start for another flow.
COLLAPSED = 0.2
# From this tolerance up, messages of half the size will do. Voltages travel less 1, which keeps their rounding small.
SINGLE_PRECISION = 4e-6


class Sweep:
    """A `Flow` whose step is one pass up the tree with currents and one down with voltages, both referred."""

    tolerance = TOLERANCE

    def __init__(self, hosted: RadialAreas, load: Complex, earlier: "Sweep | None" = None) -> None:
        self.hosted, self._feeder, self._buses = hosted, hosted.feeder, hosted.inverters.bus
        self._has_shunts, self._sources = self._feeder.shunt.any(), np.flatnonzero(self._feeder.is_source)
        self._load, self._generating = load, np.flatnonzero(self._feeder.generation)
        self.positions = np.zeros((0, load.shape[1]))
        flat = earlier.voltage if earlier else hosted.sum_above("voltage", self._feeder.source_voltage[:, None].copy())
        self.voltage: Complex = np.broadcast_to(np.where(np.abs(flat) > COLLAPSED, flat, 1.0), load.shape)

    def step(self, injection: Complex, tolerance: float = 0.0) -> Array:
        feeder, hosted, sent_as = self._feeder, self.hosted, np.complex64 if tolerance >= SINGLE_PRECISION else None
        drawn, before = hosted.inverter_placement @ injection.astype(complex, copy=False), self.voltage
        self._injected, self._drawn_at = drawn[self._buses], before[self._buses]
        drawn[self._generating] += feeder.generation[self._generating, None]
        np.subtract(self._load, drawn, out=drawn)
        drawn /= before
        np.conjugate(drawn, out=drawn)
        if self._has_shunts:
            drawn += feeder.shunt[:, None] * self.voltage
        self._current = hosted.sum_below("current", drawn, sent_as)
        rise = self._current * -feeder.impedance[:, None]
        rise[self._sources] = feeder.source_voltage[self._sources, None] - bool(sent_as)
        self.voltage = hosted.sum_above("voltage", rise, sent_as)
        if sent_as:
            self.voltage += 1
        return largest_moves(hosted, "bus", self.voltage - before)

    def terminals(self) -> Terminals:
        buses = self._buses
        # With the voltage that the current was drawn at, the inverters' own output cancels exactly.
        outflow = self._drawn_at * self._current[buses].conj() + self._injected
        return Terminals(np.abs(self.voltage[buses] * self._feeder.ratio[buses, None]), self._load[buses], outflow)

    def inflow(self) -> Complex:
        return self.voltage * self._current.conj()

    def squared_voltage(self) -> Array:
        return self.voltage.real**2 + self.voltage.imag**2

    def loading(self) -> Array:
        """At the more loaded end."""
        rated = np.flatnonzero(np.isfinite(self._feeder.rating))
        lines, current, lower = take(self._feeder, np.s_[rated, None]), self._current[rated], self.voltage[rated]
        upper = lower + lines.impedance * current
        ends = np.abs([current + lines.charging * upper, current - lines.charging * lower])
        by_current = lines.rating * (ends / np.moveaxis(lines.end_currents, -1, 0)).max(axis=0)
        by_power = (ends * np.abs([upper, lower])).max(axis=0)
        return np.where(self.hosted.lines.is_power[:, None], by_power, by_current)

    def readings(self) -> Array:
        return self.positions

    def losses(self) -> Array:
        in_series = self._feeder.impedance.real @ (self._current.real**2 + self._current.imag**2)
        return in_series + (self._feeder.iron @ self.squared_voltage() if self._feeder.iron.any() else 0.0)

    def losses_by_agent(self) -> Array:
        in_series = self._feeder.impedance.real[:, None] * np.abs(self._current) ** 2
        return self.hosted.by_agent("bus", in_series + self._feeder.iron[:, None] * self.squared_voltage(), np.add)

    def extra_demand_by_agent(self) -> Array:
        conductance = self._feeder.shunt.real - self._feeder.iron
        return self.hosted.by_agent("bus", conductance[:, None] * self.squared_voltage(), np.add)

    def source_power(self) -> Array:
        return (self.voltage[self._sources] * self._current[self._sources].conj()).real.sum(axis=0)

    def unbalance(self) -> Array:
        return self.voltage.real[:0]
