"""Exact standard deviations in LinDistFlow, worked out by passes between neighbours."""

from dataclasses import dataclass

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.network.hosted import RadialAreas
from admm_grid.risk.settings import UncertaintySettings


@dataclass(frozen=True)
class Deviations:
    """Standard deviations of each bus's squared voltage, and of the flows into it."""

    u: Array
    p: Array
    q: Array


def linear_deviations(hosted: RadialAreas, errors: UncertaintySettings) -> Deviations:
    """Each error is an independent part plus a part common to all PV, or to all loads.

    An independent error below bus j reaches j through the path impedance Z_j, and its parent through Z_parent, so
    Var(u_j) = Var(u_parent) + 4·Σ below j of [(Z_j·σ)² − (Z_parent·σ)²], where Z·σ = R·σ_p + X·σ_q.
    A common error moves the voltages as a demand of that size would.
    """
    feeder = hosted.feeder
    pv_sigma = hosted.at_buses(errors.pv_sigma * hosted.inverters.forecast)
    sigma = np.column_stack([pv_sigma, errors.load_sigma * feeder.load])
    correlation = np.array([errors.pv_correlation, errors.load_correlation])
    products = np.stack([sigma.real**2, sigma.real * sigma.imag, sigma.imag**2], axis=1) @ (1 - correlation)
    pp, pq, qq = hosted.sum_below("variance", products).T
    common = hosted.sum_below("variance", sigma * np.sqrt(correlation))
    path: Complex = hosted.sum_above("impedance", feeder.impedance.copy())

    def through(z: Complex) -> Array:
        return 4 * (z.real**2 * pp + 2 * z.real * z.imag * pq + z.imag**2 * qq)

    steps = [through(path) - through(path - feeder.impedance), 2 * (feeder.impedance.conj()[:, None] * common).real]
    along = hosted.sum_above("variance", np.column_stack(steps))
    return Deviations(
        u=np.sqrt(np.maximum(along[:, 0], 0.0) + (along[:, 1:] ** 2).sum(axis=1)),
        p=np.sqrt(pp + (common.real**2).sum(axis=1)),
        q=np.sqrt(qq + (common.imag**2).sum(axis=1)),
    )
