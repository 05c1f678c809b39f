"""Forecast errors of mean 0 and variance 1."""

import numpy as np

from admm_grid.arrays import Array
from admm_grid.risk.settings import Distribution


def reshape(normal: Array, distribution: Distribution, degrees_of_freedom: float) -> Array:
    """Map standard normal draws to the same quantiles of a distribution, which keeps their dependence."""
    if distribution == "gaussian":
        return normal
    from scipy import special

    # Through the nearer tail, where probabilities keep their precision.
    tail = special.ndtr(-np.abs(normal))
    match distribution:
        case "student":
            size = -special.stdtrit(degrees_of_freedom, tail) * np.sqrt(1 - 2 / degrees_of_freedom)
        case "laplace":
            size = -np.log(2 * tail) / np.sqrt(2)
        case "logistic":
            size = -special.logit(tail) * np.sqrt(3) / np.pi
        case "uniform":
            size = (1 - 2 * tail) * np.sqrt(3)
    return np.copysign(size, normal)
