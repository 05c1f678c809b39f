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


def dispatched_flow(hosted: RadialAreas, q: Array, storage: Array | float = 0.0) -> tuple[Complex, Array]:
    """`lindistflow` at the forecast, with these set-points."""
    demand = fixed_demand(hosted.feeder) - hosted.at_buses(hosted.inverters.forecast + storage + 1j * q)
    flow, u = lindistflow(hosted, demand[:, None])
    return flow[:, 0], u[:, 0]


def linear_losses(feeder: Feeder, flow: Complex) -> float:
    """Σ r·(P² + Q²): the losses with every voltage taken as 1 pu (Hassan et al., eq. 14)."""
    return float(feeder.resistance @ np.abs(flow) ** 2)


class LinearFlow:
    """LinDistFlow as a `Flow`, to run samples and control loops through the uncorrected model."""

    tolerance = TOLERANCE

    def __init__(self, hosted: RadialAreas, load: Complex) -> None:
        self.world = hosted.tree.world
        self._hosted, self._feeder, self._load = hosted, hosted.feeder, load
        self._demand = load + (fixed_demand(self._feeder) - self._feeder.load)[:, None]

    def step(self, injection: Complex) -> Array:
        self._injection = injection
        self._flow, self._u = lindistflow(self._hosted, self._demand - self._hosted.at_buses(injection))
        return np.zeros(self._load.shape[1])

    def terminals(self) -> Terminals:
        buses = self._hosted.inverters.bus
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
