"""The linear decision rules of Halilbašić et al., section III-B2: the AC response, to first order."""

from dataclasses import dataclass

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.errors import ConvergenceError
from admm_grid.powerflow.newton import branch_flows
from admm_grid.transmission.ac_network import LinearisedNetwork
from admm_grid.transmission.grid import Grid, NoPlanError, Plan


@dataclass(frozen=True)
class Sensitivities:
    """The paper's Υ: the change for 1 pu of each error, one to a column."""

    p: Array
    q: Array
    """Like `p`, by generator."""
    v: Array
    """Of |V|, by bus."""
    flow_start: Complex
    flow_end: Complex
    """Like `flow_start`, of the power that enters each branch."""


def sensitivities(grid: Grid, plan: Plan) -> Sensitivities:
    """Taken at the power flow of the plan's set-points, as a relaxed plan's own voltages need not be one."""
    try:
        model = LinearisedNetwork(grid, plan)
    except ConvergenceError as error:
        raise NoPlanError("iteration_limit", f"{error}.") from None
    turn, rise = model.step(model.scheduled_per_error)
    voltage = model.voltage[:, None]
    change = voltage * (1j * turn + rise / np.abs(voltage))
    injected = change * np.conj(model.y_bus @ voltage) + voltage * np.conj(model.y_bus @ change)
    extra = injected - model.scheduled_per_error
    # Flows are quadratic in the complex voltages, so a central difference is exact at any step.
    above, below = branch_flows(grid.network, voltage + change), branch_flows(grid.network, voltage - change)
    start, end = np.subtract(above, below) / 2
    return Sensitivities(model.p_per_error + model.p_share @ extra.real, model.q_share @ extra.imag, rise, start, end)
