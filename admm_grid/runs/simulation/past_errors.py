"""The errors that a forecast has made before, at about the same time of day."""

from functools import lru_cache

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.runs.simulation.timeline import Timeline

# Older errors are of another season.
DAYS = 60
# Steps that are equally near in the day are taken in an even spread.
GOLDEN_RATIO = (1 + 5**0.5) / 2


class PastErrors:
    """Each agent needs only its own inverters' and loads' past, which it has measured."""

    def __init__(self, timeline: Timeline, fewest: int, most: int) -> None:
        self._timeline, self._fewest, self._most = timeline, fewest, most
        self._forecast = lru_cache(4 * most)(timeline.forecast)

    def before(self, rows: range, lag: int | None, now: int) -> tuple[Array, Complex] | None:
        """Of the PV and the loads, with a column for each past step. None while there are too few."""
        timeline, interval = self._timeline, self._timeline.interval
        if lag is None:
            return None
        first = max(now - DAYS * timeline.day, lag)
        steps = np.arange(first + (rows.start - first) % interval, now)
        if len(steps) < self._fewest:
            return None
        after_start = (steps - rows.start) % timeline.day
        distance = np.minimum(np.maximum(after_start - len(rows) + 1, 0), timeline.day - after_start)
        steps = steps[np.argsort(distance + steps * GOLDEN_RATIO % 1, stable=True)[: self._most]]
        starts = (steps - (steps - rows.start) % interval).tolist()
        expected = [self._forecast(range(start, start + interval), lag, 0) for start in starts]
        pv, load = timeline.actual(steps)
        return pv - np.transpose([each[0] for each in expected]), load - np.transpose([each[1] for each in expected])
