"""The forecast errors of a grid's wind farms and loads."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from admm_grid.arrays import Array, Index
from admm_grid.risk.sampling import SamplePlan, reshape


@dataclass(frozen=True)
class ForecastErrors:
    """A row for each wind farm, then for each uncertain load. An error is extra active injection in pu, of mean 0."""

    bus: Index
    factor: Array
    """The covariance is factor·factorᵀ."""
    load_q_per_p: Array
    """A load keeps its power factor. It is 0 for wind, whose power factor a plan chooses."""
    measured: Array | None = None
    """One column for each row of the study's table, less the forecast."""

    @property
    def covariance(self) -> Array:
        return self.factor @ self.factor.T

    def sample(self, draw: SamplePlan, block: int) -> Array:
        """One column for each sample. Every distribution has the same covariance."""
        settings, columns = draw.settings, draw.columns(block)
        if draw.rows is not None and self.measured is not None:
            return self.measured[:, draw.rows[columns]]
        stream = np.random.default_rng([settings.seed, draw.purpose, block])
        normal = stream.standard_normal((columns.stop - columns.start, self.factor.shape[1])).T
        return self.factor @ reshape(normal, settings.distribution, settings.degrees_of_freedom)

    def blocks(self, draw: SamplePlan) -> Iterator[Array]:
        return (self.sample(draw, block) for block in draw.blocks)


def sample_factor(samples: Array) -> Array:
    """A factor of the covariance of these columns."""
    centred = samples - samples.mean(axis=1, keepdims=True)
    return np.transpose(np.linalg.qr(centred.T, mode="r")) / np.sqrt(samples.shape[1] - 1)
