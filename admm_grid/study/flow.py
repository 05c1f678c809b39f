"""The AC power flow of a case, in the user's units."""

from dataclasses import dataclass
from os import PathLike, fspath

import numpy as np

from admm_grid.arrays import Complex
from admm_grid.network.cases import read_case
from admm_grid.network.feeder import MeshedError, make_feeder
from admm_grid.network.model import BusName, Network
from admm_grid.network.region import Region
from admm_grid.powerflow.flow import settle
from admm_grid.powerflow.newton import branch_flows, newton
from admm_grid.powerflow.sweep import Sweep


@dataclass(frozen=True)
class BusVoltage:
    bus: BusName
    v_pu: float
    angle_deg: float


@dataclass(frozen=True)
class PowerFlow:
    losses_kw: float
    buses: list[BusVoltage]
    method: str


def power_flow(case: str | PathLike[str]) -> PowerFlow:
    """Solve a case file or bundled case as it stands. Raises `ConvergenceError` if it has no solution."""
    network = read_case(fspath(case))
    method, voltage, losses = _by_sweep(network) or _by_newton(network)
    rows = zip(network.buses.name, np.abs(voltage).tolist(), np.angle(voltage, deg=True).tolist(), strict=True)
    return PowerFlow(1000 * network.base_mva * losses, [BusVoltage(*row) for row in rows], method)


def _by_sweep(network: Network) -> tuple[str, Complex, float] | None:
    """None where a sweep does not serve: loops, generators that regulate voltage, or no convergence."""
    try:
        feeder = make_feeder(network)
    except MeshedError:
        return None
    if (network.buses.is_regulated & ~network.buses.is_source).any():
        return None
    flow = Sweep(Region.whole(feeder), feeder.load[:, None])
    if settle(flow, np.zeros((0, 1), dtype=complex), tolerance=1e-11).any():
        return None
    voltage = (flow.voltage[:, 0] * feeder.ratio)[np.argsort(feeder.number)]
    return "sweep", voltage, float(flow.losses()[0])


def _by_newton(network: Network) -> tuple[str, Complex, float]:
    voltage = newton(network)
    return "newton", voltage, float(np.add(*branch_flows(network, voltage)).real.sum())
