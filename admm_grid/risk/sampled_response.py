"""What the forecast errors do to every limited quantity, at one dispatch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from admm_grid.arrays import Array, Complex, Mask, take
from admm_grid.control.equilibrium import Equilibrium, SetPoints
from admm_grid.risk.closed_loop import ClosedLoop


@dataclass(frozen=True)
class SampledResponse:
    """One column for each sample that has a solution."""

    u: Array
    loading: Array
    p: Array
    """Before the inverter clips it, which would hide the tail from a rule that works with the variance."""
    droop_q: Array
    """With `storage`, what the policies ask for beyond their set-points."""
    storage: Array
    own: Array
    broken: dict[str, Mask]
    """Over all the samples, solved or not."""
    lost: int
    rests: Sequence[Equilibrium] = ()
    """Of each block, from which the next round can start."""


def sample_response(
    loop: ClosedLoop,
    set_points: SetPoints,
    blocks: Sequence[tuple[Array, Complex]],
    starts: Sequence[Equilibrium | None],
    tolerance: float,
    switching: bool = True,
) -> SampledResponse:
    """Each block begins at one of the `starts`."""
    units, values, broken, rests, lost = take(loop.controls.inverters, np.s_[:, None]), [], [], [], 0
    for (pv, load), start in zip(blocks, starts, strict=True):
        rest = loop.operate(set_points, pv, load, start, tolerance, switching)
        flow, response = rest.flow, rest.response
        p = np.where(pv > 0, units.available(pv), pv) + np.minimum(response.asked_storage, units.storage)
        with np.errstate(all="ignore"):
            quantities = [
                flow.squared_voltage(),
                flow.loading(),
                p,
                response.asked_q - set_points.q[:, None],
                response.asked_storage,
                loop.own_excess(flow),
            ]
        values.append([value[:, ~rest.failed] for value in quantities] if rest.failed.any() else quantities)
        broken.append(loop.violations(rest, own=quantities[-1]))
        rests.append(rest)
        lost += int(rest.failed.sum())
    u, loading, p, droop_q, storage, own = map(np.hstack, zip(*values, strict=True))
    by_kind = {kind: np.hstack([block[kind] for block in broken]) for kind in broken[0]}
    return SampledResponse(u, loading, p, droop_q, storage, own, by_kind, lost, rests)
