"""How many steps the agents take before a pass checks whether they have converged."""

import math

# Longer batches spend fewer passes, and overshoot the end by more. After each value come the exchanges with it halved
# and doubled, against 1,636, for `atc` and `enapp` together on case33bw-sag.
LONGEST_BATCH = 50  # 1,686, 1,560
SHARE_OF_NEEDED = 0.5  # 1,864, 1,458
MOST_GROWTH = 2  # 6,068, 1,526


class BatchLengths:
    """A batch lasts a share of the steps that the residuals, at their last rate, will need."""

    def begin(self, tolerance: float) -> int:
        """The length of a run's first batch."""
        self._tolerance = tolerance
        self._steps = 1
        self._residual = math.inf
        return self._steps

    def after(self, residual: float) -> int:
        """The length of the next batch."""
        rate = math.log(self._residual / residual) / self._steps
        needed = math.log(residual / self._tolerance) / rate if rate > 0 and self._tolerance > 0 else math.inf
        self._steps = math.ceil(min(max(SHARE_OF_NEEDED * needed, 1), MOST_GROWTH * self._steps, LONGEST_BATCH))
        self._residual = residual
        return self._steps
