"""LinDistFlow: the lossless linear model of a radial feeder (Hassan et al., eq. 1 to 3)."""

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.network.feeder import Feeder
from admm_grid.network.region import Region


def fixed_demand(feeder: Feeder) -> Complex:
    """What each bus draws apart from its inverter, with shunts taken at 1 pu."""
    return feeder.load - feeder.generation + feeder.shunt.conj() / np.abs(feeder.ratio) ** 2


def lindistflow(region: Region, demand: Complex) -> tuple[Complex, Array]:
    """The flow into each bus and its squared voltage, for each column of net demand."""
    feeder = region.feeder
    flow = region.sum_below("flow", demand.copy())
    rise = np.abs(feeder.source_voltage[:, None]) ** 2 - 2 * (feeder.impedance.conj()[:, None] * flow).real
    return flow, region.sum_above("voltage", rise)


def dispatched_flow(region: Region, q: Array) -> tuple[Complex, Array]:
    """`lindistflow` at the forecast, with these set-points."""
    demand = fixed_demand(region.feeder) - region.at_buses(region.inverters.forecast + 1j * q)
    flow, u = lindistflow(region, demand[:, None])
    return flow[:, 0], u[:, 0]


def linear_losses(feeder: Feeder, flow: Complex) -> float:
    """Σ r·(P² + Q²): the losses with every voltage taken as 1 pu (Hassan et al., eq. 14)."""
    return float(feeder.resistance @ np.abs(flow) ** 2)
