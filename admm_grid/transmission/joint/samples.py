"""How many samples a method gets, and the estimate of a plan's joint probability."""

import numpy as np

from admm_grid.arrays import Array
from admm_grid.errors import InputError
from admm_grid.risk.sampling import Purpose, SamplePlan
from admm_grid.risk.settings import MOST_SAMPLES
from admm_grid.risk.tuning import RateTarget
from admm_grid.transmission.dc import ROUNDING
from admm_grid.transmission.grid import GridProblem
from admm_grid.transmission.joint.model import JointModel

# The samples expected to break a limit. With the usual number, the rate is known to 1% of itself.
USUAL_VIOLATIONS, FEWEST_VIOLATIONS = 10_000, 10
# A search may end this share of ε below it.
RATE_BAND = 0.008
# The usual tuning samples are cut to this many stored values, which take 200 MB.
MOST_VALUES = 50_000_000


def checked_draw(
    problem: GridProblem, count: int, fewest: int, key: str, purpose: Purpose = Purpose.PLANNING
) -> SamplePlan:
    """`count` samples, which the study's `key` sets, if they are enough and can be had."""
    risk, most = problem.risk, MOST_SAMPLES if problem.rows is None else len(problem.rows)
    source = "a study may have" if problem.rows is None else f"{problem.uncertainty.table} leaves"
    need = f"too few samples: '{risk.method}' at epsilon = {risk.epsilon:g} needs at least {fewest:,}"
    if fewest > most:
        raise InputError(f"{need}, but {source} {most:,} to plan with. Raise risk.epsilon.")
    if count < fewest:
        raise InputError(f"{need}, but {key} is {count:,}. Raise it or risk.epsilon.")
    if count > most:
        raise InputError(f"{key} is {count:,}, but {source} {most:,} to plan with.")
    return problem.draw(count, purpose)


class TuningSamples:
    """Samples on which a plan's probability of keeping all limits is estimated, many times over."""

    def __init__(self, problem: GridProblem, model: JointModel) -> None:
        epsilon, self._model = problem.risk.epsilon, model
        self._quantities = np.flatnonzero(model.is_at_risk)
        fewest = int(np.ceil(FEWEST_VIOLATIONS / epsilon))
        available = MOST_SAMPLES if problem.rows is None else len(problem.rows)
        usual = max(min(round(USUAL_VIOLATIONS / epsilon), MOST_VALUES // len(self._quantities), available), fewest)
        count = problem.settings.joint.tuning_samples or usual
        draw = checked_draw(problem, count, fewest, "transmission.joint.tuning_samples", Purpose.TUNING)
        self.count = draw.count
        self.target = RateTarget(epsilon, draw.count, max(RATE_BAND * epsilon, 1 / draw.count))
        # Single precision halves the memory and the time. It is enough for deviations from the forecast.
        self._total = np.empty(draw.count, dtype=np.float32)
        self._deviation = np.empty((len(self._quantities), draw.count), dtype=np.float32)
        per_error = model.per_error[self._quantities].astype(np.float32)
        for block, errors in enumerate(problem.grid.errors.blocks(draw)):
            self._total[draw.columns(block)] = errors.sum(axis=0)
            self._deviation[:, draw.columns(block)] = per_error @ errors.astype(np.float32)
        self._reach = np.maximum(self._deviation.max(axis=1), -self._deviation.min(axis=1))

    def rate(self, x: Array) -> float:
        """The share of the samples that break any limit."""
        model, own = self._model, self._quantities
        mean, balancing = (values[own] for values in model.response(x))
        down, up = model.lower[own] - mean - ROUNDING, model.upper[own] - mean + ROUNDING
        reach = self._reach + np.abs(balancing) * np.abs(self._total).max()
        broken = np.zeros(self.count, dtype=bool)
        for row in np.flatnonzero(reach > np.minimum(-down, up)):
            change = self._deviation[row] - np.float32(balancing[row]) * self._total
            broken |= (change < np.float32(down[row])) | (change > np.float32(up[row]))
        return np.count_nonzero(broken) / self.count
