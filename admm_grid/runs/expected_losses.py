"""The mean AC losses over the forecast errors. Where inverters clip, they lie well below those at the forecast."""

from dataclasses import replace

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.control.equilibrium import SetPoints
from admm_grid.risk.closed_loop import ClosedLoop
from admm_grid.risk.sampling import SamplePlan

# Samples times buses, and bounds on the samples. On 200 seeded streets, the mean is then within 3% of OpenDSS's.
VALUES, SAMPLES = 300_000, (32, 256)
FLOW_TOLERANCE = 1e-6


class ExpectedLosses:
    """All set-points meet the same samples, so that their differences have little noise."""

    def __init__(self, loop: ClosedLoop, draw: SamplePlan) -> None:
        self._loop = loop
        self._samples = _some_samples(loop, draw) if draw.count else loop.forecast()

    def under(self, set_points: SetPoints) -> float:
        """Per unit; NaN if no sample has a power flow. The switches stay where the set-points have them."""
        return self._mean(self._loop, set_points)

    def with_no_control(self, positions: Array) -> float:
        controls = self._loop.controls
        units = replace(controls.inverters, policy=np.full_like(controls.inverters.policy, "fixed"))
        loop = replace(self._loop, controls=replace(controls, inverters=units, is_responsive=False))
        return self._mean(loop, SetPoints(np.zeros(len(units.bus)), positions=positions))

    def _mean(self, loop: ClosedLoop, set_points: SetPoints) -> float:
        rest = loop.operate(set_points, *self._samples, tolerance=FLOW_TOLERANCE, switching=False)
        with np.errstate(all="ignore"):
            return np.nan if rest.failed.all() else float(rest.flow.losses()[~rest.failed].mean())


def _some_samples(loop: ClosedLoop, draw: SamplePlan) -> tuple[Array, Complex]:
    """Rows from all over a measured table, or else errors in opposite pairs."""
    count = int(np.clip(VALUES // len(loop.u_min), *SAMPLES))
    if draw.rows is not None:
        rows = draw.rows[:: -(-draw.count // count)]
        return loop.sample(replace(draw, count=len(rows), block_size=len(rows), rows=rows), 0)
    pv, load = loop.sample(replace(draw, count=count // 2, block_size=count), 0)
    mean_pv, mean_load = loop.forecast()
    return np.hstack([pv, 2 * mean_pv - pv]), np.hstack([load, 2 * mean_load - load])
