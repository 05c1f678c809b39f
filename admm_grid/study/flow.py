"""The AC power flow of a case, in the user's units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike, fspath
from typing import Any, cast

import numpy as np

from admm_grid.arrays import Complex, cells
from admm_grid.errors import ConvergenceError
from admm_grid.network.cases import read_case
from admm_grid.network.circuit import Circuit
from admm_grid.network.feeder import MeshedError, make_feeder
from admm_grid.network.model import BusName, Network
from admm_grid.network.pandapower_net import is_pandapower, read_pandapower
from admm_grid.network.phases import make_phase_area
from admm_grid.network.region import PhaseRegion, Region
from admm_grid.powerflow.flow import settle
from admm_grid.powerflow.newton import branch_flows, newton
from admm_grid.powerflow.nodal import NodalNetwork
from admm_grid.powerflow.sweep import Sweep
from admm_grid.powerflow.unbalance import by_node

# Any power base gives the same voltages.
VOLT_AMPERES = 1e6


@dataclass(frozen=True)
class BusVoltage:
    bus: BusName
    v_pu: float
    angle_deg: float
    vuf_percent: float | None = None
    """Of the node's bus, if it has three phases."""


@dataclass(frozen=True)
class PowerFlow:
    losses_kw: float
    buses: list[BusVoltage]
    method: str
    notes: list[str] = field(default_factory=list)


def power_flow(case: str | PathLike[str] | Mapping[str, Any]) -> PowerFlow:
    """Solve a case file, a bundled case or a pandapower network. Raises `ConvergenceError` if it has no solution."""
    network = read_pandapower(case) if is_pandapower(case) else read_case(fspath(cast(str, case)))
    if isinstance(network, Circuit):
        return _unbalanced(network)
    method, voltage = _by_sweep(network) or ("newton", newton(network))
    losses = float(np.add(*branch_flows(network, voltage)).real.sum())
    rows = zip(network.buses.name, np.abs(voltage).tolist(), np.angle(voltage, deg=True).tolist(), strict=True)
    return PowerFlow(1000 * network.base_mva * losses, [BusVoltage(*row) for row in rows], method)


def _unbalanced(circuit: Circuit) -> PowerFlow:
    region = PhaseRegion.whole(make_phase_area(circuit, VOLT_AMPERES))
    nodes, flow = region.feeder, NodalNetwork(region)(region.loads.power[:, None])
    if settle(flow, np.zeros((0, 1), dtype=complex)).any():
        raise ConvergenceError(f"{circuit.name}: the power flow did not converge; the load may be too heavy.")
    voltage, vuf = flow.voltage[:, 0], cells(100 * by_node(nodes, flow.unbalance()[:, 0]))
    rows = list(map(BusVoltage, nodes.name, np.abs(voltage).tolist(), np.angle(voltage, deg=True).tolist(), vuf))
    losses_kw = VOLT_AMPERES / 1000 * float(flow.losses()[0])
    return PowerFlow(losses_kw, [rows[node] for node in np.argsort(nodes.number)], "nodal", list(circuit.notes))


def _by_sweep(network: Network) -> tuple[str, Complex] | None:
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
    return "sweep", (flow.voltage[:, 0] * feeder.ratio)[np.argsort(feeder.number)]
