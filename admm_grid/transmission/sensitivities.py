"""The linear decision rules of Halilbašić et al., section III-B2 and appendix: the response, to first order."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from admm_grid.arrays import Array, Complex
from admm_grid.powerflow.newton import branch_flows
from admm_grid.transmission.ac_network import LinearisedNetwork
from admm_grid.transmission.grid import Grid, NoPlanError, Plan
from admm_grid.transmission.lifted import Lifted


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
    model = LinearisedNetwork(grid, plan)
    turn, rise = model.step(model.scheduled_per_error)
    voltage = model.voltage[:, None]
    change = voltage * (1j * turn + rise / np.abs(voltage))
    injected = change * np.conj(model.y_bus @ voltage) + voltage * np.conj(model.y_bus @ change)
    extra = injected - model.scheduled_per_error
    # Flows are quadratic in the complex voltages, so a central difference is exact at any step.
    above, below = branch_flows(grid.network, voltage + change), branch_flows(grid.network, voltage - change)
    start, end = np.subtract(above, below) / 2
    return Sensitivities(model.p_per_error + model.p_share @ extra.real, model.q_share @ extra.imag, rise, start, end)


def soc_sensitivities(grid: Grid, plan: Plan, lifted: Lifted, x: Array) -> Sensitivities:
    """(29) to (32) at the lifted state `x`. Where every cone is tight, they are the AC network's."""
    response = LinearisedNetwork(grid, plan)
    scheduled, injection, diagonal = response.scheduled_per_error, lifted.injection, sparse.diags_array
    cone = (
        2 * (diagonal(np.conj(lifted.series @ x)) @ lifted.series).real
        - diagonal(lifted.current @ x) @ lifted.behind_tap
        - diagonal(lifted.behind_tap @ x) @ lifted.current
    )
    turn = (diagonal(1 / (lifted.product @ x)) @ lifted.product).imag
    rows = [
        [injection[response.free_angle].real, None],
        [injection[response.free_magnitude].imag, None],
        [lifted.drop, None],
        [cone, None],
        [turn, -lifted.incidence],
        [lifted.u[response.is_held], None],
        [None, sparse.eye_array(len(plan.voltage), format="csr")[response.slack]],
    ]
    jacobian = sparse.block_array(rows, format="csc")
    moved = np.vstack([scheduled.real[response.free_angle], scheduled.imag[response.free_magnitude]])
    try:
        change = splu(jacobian).solve(np.pad(moved, ((0, jacobian.shape[0] - len(moved)), (0, 0))))[: len(x)]
    except RuntimeError:
        raise NoPlanError("iteration_limit", "The SOC solution has no sensitivities: it is singular.") from None
    extra = injection @ change - scheduled
    return Sensitivities(
        response.p_per_error + response.p_share @ extra.real,
        response.q_share @ extra.imag,
        lifted.u @ change / (2 * np.abs(plan.voltage)[:, None]),
        *(end @ change for end in lifted.ends),
    )
