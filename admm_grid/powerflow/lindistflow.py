"""LinDistFlow: the lossless linear model of a radial feeder (Hassan et al., eq. 1 to 3)."""

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.network.feeder import Feeder
from admm_grid.network.hosted import RadialAreas
from admm_grid.powerflow.flow import TOLERANCE, Terminals


def fixed_demand(feeder: Feeder) -> Complex:
    """What each bus draws apart from its inverter, with shunts taken at 1 pu."""
    return feeder.load - feeder.generation + feeder.shunt.conj() / np.abs(feeder.ratio) ** 2


def lindistflow(hosted: RadialAreas, demand: Complex) -> tuple[Complex, Array]:
    """The flow into each bus and its squared voltage, for each column of net demand."""
    feeder = hosted.feeder
    flow = hosted.sum_below("flow", demand.copy())
    rise = np.abs(feeder.source_voltage[:, None]) ** 2 - 2 * (feeder.impedance.conj()[:, None] * flow).real
    return flow, hosted.sum_above("voltage", rise)


def dispatched_flow(hosted: RadialAreas, injection: Complex) -> tuple[Complex, Array]:
    """`lindistflow` at the forecast loads, with these inverter outputs."""
    flow, u = lindistflow(hosted, (fixed_demand(hosted.feeder) - hosted.at_buses(injection))[:, None])
    return flow[:, 0], u[:, 0]


class LinearFlow:
    """LinDistFlow as a `Flow`, to run samples and control loops through the uncorrected model."""

    tolerance = TOLERANCE

    def __init__(self, hosted: RadialAreas, load: Complex, earlier: object = None) -> None:
        self.hosted, self._feeder, self._load = hosted, hosted.feeder, load
        self._demand = load + (fixed_demand(self._feeder) - self._feeder.load)[:, None]
        self.positions = np.zeros((0, load.shape[1]))

    def step(self, injection: Complex, tolerance: float = 0.0) -> Array:
        self._injection = self.hosted.at_buses(injection)
        self._flow, self._u = lindistflow(self.hosted, self._demand - self._injection)
        return np.zeros((len(self.hosted.areas), self._load.shape[1]))

    def terminals(self) -> Terminals:
        buses = self.hosted.inverters.bus
        voltage = np.sqrt(self._u[buses]) * np.abs(self._feeder.ratio[buses, None])
        return Terminals(voltage, self._load[buses], self._flow[buses] + self._injection[buses])

    def inflow(self) -> Complex:
        return self._flow

    def squared_voltage(self) -> Array:
        return self._u

    def loading(self) -> Array:
        return np.abs(self._flow[np.isfinite(self._feeder.rating)])

    def readings(self) -> Array:
        return self.positions

    def losses(self) -> Array:
        """Σ r·(P² + Q²): with every voltage taken as 1 pu (Hassan et al., eq. 14)."""
        return self._feeder.resistance @ np.abs(self._flow) ** 2

    def losses_by_agent(self) -> Array:
        return self.hosted.by_agent("bus", self._feeder.resistance[:, None] * np.abs(self._flow) ** 2, np.add)

    def extra_demand_by_agent(self) -> Array:
        return np.zeros((len(self.hosted.areas), self._u.shape[1]))

    def source_power(self) -> Array:
        return self._flow[self._feeder.is_source].real.sum(axis=0) + self.losses()

    def unbalance(self) -> Array:
        return self._u[:0]
