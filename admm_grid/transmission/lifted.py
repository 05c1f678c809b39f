"""The AC power flow in variables that leave only two of a branch's equations nonlinear (Halilbašić et al., 2–5)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from admm_grid.arrays import Array, Index, placement
from admm_grid.network.model import Network


@dataclass(frozen=True)
class Lifted:
    """Linear maps of x = (u, P, Q, ℓ): each bus's |V|², and the power and squared current in each series impedance.

    The paper's c and s are a linear map of x too, so the model is the same. But in c and s a short line's flow is a
    small difference times a large admittance, and solvers lose their digits.
    """

    u: sparse.csr_array
    behind_tap: sparse.csr_array
    series: sparse.csr_array
    """P + jQ. With `behind_tap` and `current`, (4) reads |series|² = behind_tap·current."""
    current: sparse.csr_array
    product: sparse.csr_array
    """V_start·conj(V_end), the paper's c − js. By (5), its angle is `incidence`·θ."""
    drop: sparse.csr_array
    """Ohm's law, squared: it is 0."""
    ends: tuple[sparse.csr_array, sparse.csr_array]
    """The power into each branch at its start and at its end."""
    injection: sparse.csr_array
    incidence: sparse.csr_array


def lift(network: Network) -> Lifted:
    branches, diagonal = network.branches, sparse.diags_array
    buses, count = len(network.buses.name), len(branches.start)
    u = sparse.eye_array(buses, buses + 3 * count, format="csr")
    p, q, current = (sparse.eye_array(count, buses + 3 * count, k=buses + n * count, format="csr") for n in range(3))
    z, charging, series = branches.impedance, diagonal(np.conj(branches.charging) / 2), p + 1j * q
    behind_tap, along = diagonal(np.abs(branches.tap) ** -2.0) @ u[branches.start], diagonal(z.conj()) @ series
    start, end = series + charging @ behind_tap, diagonal(z) @ current - series + charging @ u[branches.end]
    at_start, at_end = placement(branches.start, buses), placement(branches.end, buses)
    return Lifted(
        u=u,
        behind_tap=behind_tap,
        series=series,
        current=current,
        product=diagonal(branches.tap) @ (behind_tap - along),
        drop=behind_tap - 2 * along.real + diagonal(np.abs(z) ** 2) @ current - u[branches.end],
        ends=(start, end),
        injection=at_start @ start + at_end @ end + diagonal(network.buses.shunt.conj()) @ u,
        incidence=(at_start - at_end).T.tocsr(),
    )


def first_in_parallel(network: Network) -> tuple[Index, Array]:
    """For each branch, the first one between the same buses, and 1 or −1 as that runs the same way or not."""
    start, end = network.branches.start, network.branches.end
    pair = np.minimum(start, end) * len(network.buses.name) + np.maximum(start, end)
    _, first, which = np.unique(pair, return_index=True, return_inverse=True)
    return first[which], np.where(start == start[first[which]], 1.0, -1.0)
