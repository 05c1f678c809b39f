"""What the forecast errors do to every limited quantity, at one dispatch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from admm_grid.arrays import Array, Complex, Mask
from admm_grid.control.equilibrium import SetPoints
from admm_grid.risk.closed_loop import ClosedLoop


@dataclass(frozen=True)
class SampledResponse:
    """One column for each sample that has a solution."""

    u: Array
    apparent_flow: Array
    p: Array
    """Before the inverter clips it, which would hide the tail from a rule that works with the variance."""
    droop_q: Array
    """With `storage`, what the policies ask for beyond their set-points."""
    storage: Array
    broken: dict[str, Mask]
    """Over all the samples, solved or not."""
    lost: int


def sample_response(
    loop: ClosedLoop, set_points: SetPoints, blocks: Sequence[tuple[Array, Complex]]
) -> SampledResponse:
    def observe(pv: Array, load: Complex) -> tuple[list[Array], dict[str, Mask], int]:
        operation = loop.operate(set_points, pv, load)
        flow, response = operation.flow, operation.response
        p = pv + np.minimum(response.asked_storage, loop.controls.inverters.storage[:, None])
        with np.errstate(all="ignore"):
            values = [flow.squared_voltage(), np.abs(flow.line_flow()), p]
        values += [response.asked_q - set_points.q[:, None], response.asked_storage]
        lost = int(operation.failed.sum())
        return [value[:, ~operation.failed] if lost else value for value in values], loop.violations(operation), lost

    values, broken, lost = zip(*(observe(*block) for block in blocks), strict=True)
    u, apparent_flow, p, droop_q, storage = map(np.hstack, zip(*values, strict=True))
    by_kind = {kind: np.hstack([block[kind] for block in broken]) for kind in broken[0]}
    return SampledResponse(u, apparent_flow, p, droop_q, storage, by_kind, sum(lost))
