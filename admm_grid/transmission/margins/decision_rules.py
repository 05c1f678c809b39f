"""The SOC model's own sensitivities, from the Jacobian of its equations (Halilbašić et al., appendix)."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from admm_grid.arrays import Array
from admm_grid.errors import ConvergenceError
from admm_grid.transmission.ac_network import LinearisedNetwork
from admm_grid.transmission.grid import Grid, NoPlanError, Plan
from admm_grid.transmission.lifted import Lifted
from admm_grid.transmission.sensitivities import Sensitivities


def soc_sensitivities(grid: Grid, plan: Plan, lifted: Lifted, x: Array) -> Sensitivities:
    """(29) to (32) at the lifted state `x`. Where every cone is tight, they are the AC network's."""
    try:
        response = LinearisedNetwork(grid, plan)
    except ConvergenceError as error:
        raise NoPlanError("iteration_limit", f"{error}.") from None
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
