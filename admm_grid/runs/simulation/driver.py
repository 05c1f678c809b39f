"""What gives the plant its set-points."""

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.control.equilibrium import SetPoints
from admm_grid.results.simulation import IntervalRow, SetPointRow
from admm_grid.runs.simulation.measurements import Measurements
from agents.comm.traffic import Traffic


class Driver:
    """This one holds q = 0, which is all that a local policy needs: those act within the plant.

    Others change `set_points` ahead of an interval, in `plan`, or after a step, in `observe`.
    """

    interval: int | None = None
    """The steps from one plan to the next, if it plans."""
    promised_rate: float | None = None
    unsettled_schedules = 0

    def __init__(self, inverters: int) -> None:
        self.set_points = SetPoints(np.zeros(inverters))
        self.notes: list[str] = []
        self.interval_rows: list[IntervalRow] = []
        self.set_point_rows: list[SetPointRow] = []

    def plan(self, rows: range) -> None:
        """These steps come next."""

    def for_steps(self, pv: Array, load: Complex) -> SetPoints:
        """Those in force in these steps."""
        return self.set_points

    def observe(self, measured: Measurements) -> None:
        """The plant has advanced."""

    def remarks(self) -> list[str]:
        """What the user should know of the run so far."""
        return self.notes

    def traffic(self) -> Traffic:
        """All messages so far."""
        return Traffic()
