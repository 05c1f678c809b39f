"""What gives the plant its set-points."""

import numpy as np

from admm_grid.control.equilibrium import SetPoints
from admm_grid.results.simulation import IntervalRow, SetPointRow
from admm_grid.runs.simulation.plant import Measurements
from agents.comm.traffic import Traffic


class Driver:
    """This one holds q = 0, which is all that a local policy needs: those act within the plant.

    Others change `set_points` ahead of an interval, in `plan`, or after a step, in `observe`.
    """

    interval: int | None = None
    """The steps from one plan to the next, if it plans."""

    def __init__(self, inverters: int) -> None:
        self.set_points = SetPoints(np.zeros(inverters))
        self.interval_rows: list[IntervalRow] = []
        self.set_point_rows: list[SetPointRow] = []

    def plan(self, rows: range) -> None:
        """These steps come next."""

    def observe(self, measured: Measurements) -> None:
        """The plant has advanced."""

    def traffic(self) -> Traffic:
        """All messages so far."""
        return Traffic()
