"""The AC power flow of a radial feeder by backward/forward sweeps, batched over samples."""

from dataclasses import dataclass

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.network.feeder import Feeder
from admm_grid.network.region import Region

TOLERANCE = 1e-10
# Sweeps slow down near voltage collapse; this many reach to within a percent of the largest load.
MOST_SWEEPS = 200


@dataclass(frozen=True)
class AcFlow:
    """Referred voltages, and the currents into each bus. Samples with no solution are NaN."""

    voltage: Complex
    current: Complex

    def losses(self, feeder: Feeder) -> Array:
        return feeder.impedance.real @ np.abs(self.current) ** 2


def sweep(region: Region, demand: Complex, tolerance: float = TOLERANCE) -> AcFlow:
    """Solve for each column of constant-power demand. A sweep is one pass up the tree and one down."""
    feeder = region.feeder
    voltage = region.sum_above("voltage", feeder.source_voltage[:, None].copy()) * np.ones(demand.shape[1])
    with np.errstate(all="ignore"):
        for _ in range(MOST_SWEEPS):
            current = region.sum_below("current", (demand / voltage).conj() + feeder.shunt[:, None] * voltage)
            previous = voltage
            voltage = region.sum_above("voltage", feeder.source_voltage[:, None] - feeder.impedance[:, None] * current)
            change = region.tree.world.stack(np.abs(voltage - previous).max(axis=0, initial=0.0)).max(axis=0)
            if not (change > tolerance).any():
                break
    failed = ~(change <= tolerance)
    voltage[:, failed] = current[:, failed] = np.nan
    return AcFlow(voltage, current)
