"""LinDistFlow: the lossless linear model of a radial feeder (Hassan et al., eq. 1 to 3)."""

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.network.feeder import Feeder
from admm_grid.network.region import Region
from admm_grid.powerflow.flow import TOLERANCE, Terminals


def fixed_demand(feeder: Feeder) -> Complex:
    """What each bus draws apart from its inverter, with shunts taken at 1 pu."""
    return feeder.load - feeder.generation + feeder.shunt.conj() / np.abs(feeder.ratio) ** 2


def lindistflow(region: Region, demand: Complex) -> tuple[Complex, Array]:
    """The flow into each bus and its squared voltage, for each column of net demand."""
    feeder = region.feeder
    flow = region.sum_below("flow", demand.copy())
    rise = np.abs(feeder.source_voltage[:, None]) ** 2 - 2 * (feeder.impedance.conj()[:, None] * flow).real
    return flow, region.sum_above("voltage", rise)


def dispatched_flow(region: Region, q: Array, storage: Array | float = 0.0) -> tuple[Complex, Array]:
    """`lindistflow` at the forecast, with these set-points."""
    demand = fixed_demand(region.feeder) - region.at_buses(region.inverters.forecast + storage + 1j * q)
    flow, u = lindistflow(region, demand[:, None])
    return flow[:, 0], u[:, 0]


def linear_losses(feeder: Feeder, flow: Complex) -> float:
    """Σ r·(P² + Q²): the losses with every voltage taken as 1 pu (Hassan et al., eq. 14)."""
    return float(feeder.resistance @ np.abs(flow) ** 2)


class LinearFlow:
    """LinDistFlow as a `Flow`, to run samples and control loops through the uncorrected model."""

    tolerance = TOLERANCE

    def __init__(self, region: Region, load: Complex) -> None:
        self.world = region.tree.world
        self._region, self._feeder, self._load = region, region.feeder, load
        self._demand = load + (fixed_demand(self._feeder) - self._feeder.load)[:, None]

    def step(self, injection: Complex) -> Array:
        self._injection = injection
        self._flow, self._u = lindistflow(self._region, self._demand - self._region.at_buses(injection))
        return np.zeros(self._load.shape[1])

    def terminals(self) -> Terminals:
        buses = self._region.inverters.bus
        voltage = np.sqrt(self._u[buses]) * np.abs(self._feeder.ratio[buses, None])
        return Terminals(voltage, self._load[buses], self._flow[buses] + self._injection)

    def squared_voltage(self) -> Array:
        return self._u

    def line_flow(self) -> Complex:
        return self._flow[np.isfinite(self._feeder.rating)]

    def losses(self) -> Array:
        return self._feeder.resistance @ np.abs(self._flow) ** 2

    def unbalance(self) -> Array:
        return self._u[:0]
