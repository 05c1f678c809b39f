"""Samples of PV output and load. Each bus has its own random stream, so no result depends on the partition."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from hashlib import blake2b
from typing import Any

import numpy as np

from admm_grid.arrays import Array, Complex, Index, Names
from admm_grid.risk.settings import Distribution, UncertaintySettings

# Values in one array of a block of samples: few enough for the cache, enough to repay a Python call per bus.
BLOCK_VALUES, SHORTEST_BLOCK = 60_000, 400
# Among agents every block costs its own passes of messages, so a plan takes fewer and longer ones.
PLANNING_STRETCH = 6
# Arrays larger than this come fresh from the operating system each time, which costs more than the arithmetic.
MOST_BLOCK_VALUES = 1_000_000


class Purpose(IntEnum):
    """Validation never sees a sample that the plan was made from."""

    PLANNING = 0
    VALIDATION = 1
    TUNING = 2


@dataclass(frozen=True)
class SamplePlan:
    """Which samples to take. It is the same for every agent."""

    settings: UncertaintySettings
    purpose: Purpose
    count: int
    block_size: int
    rows: Index | None = None
    """The row of the measured table behind each sample."""

    @property
    def blocks(self) -> range:
        return range(-(-self.count // self.block_size))

    def columns(self, block: int) -> slice:
        return slice(block * self.block_size, min((block + 1) * self.block_size, self.count))


def block_size(buses: int, purpose: Purpose) -> int:
    stretch = PLANNING_STRETCH if purpose is Purpose.PLANNING else 1
    return min(stretch * max(BLOCK_VALUES // buses, SHORTEST_BLOCK), max(MOST_BLOCK_VALUES // buses, 64))


@dataclass(frozen=True)
class Forecast:
    """The PV outputs or the loads of the hosted areas."""

    names: Names
    value: Array | Complex
    measured: Mapping[int, Array | Complex]
    """The table's column, by row, for those that have one."""

    @classmethod
    def of(cls, names: Names, value: Array | Complex, keys: Iterable[Any], table: Mapping[Any, Any]) -> "Forecast":
        return cls(names, value, {row: table[key] for row, key in enumerate(keys) if key in table})

    def sample(self, kind: str, sigma: float, correlation: float, draw: SamplePlan, block: int) -> Array | Complex:
        """Errors in proportion to the forecast: one part common to the whole feeder, one part the bus's own."""
        settings, columns = draw.settings, draw.columns(block)

        def normal(name: object) -> Array:
            key = int.from_bytes(blake2b(f"{kind} {name}".encode(), digest_size=8).digest())
            stream = np.random.default_rng([settings.seed, draw.purpose, block, key])
            return stream.standard_normal(columns.stop - columns.start)

        samples = self.value[:, None].repeat(columns.stop - columns.start, axis=1)
        if (uncertain := np.flatnonzero(sigma * self.value)).size:
            errors = np.array([normal(f"at {name}") for name in self.names[uncertain]])
            if correlation:
                errors = np.sqrt(1 - correlation) * errors + np.sqrt(correlation) * normal("common")
            samples[uncertain] *= 1 + sigma * reshape(errors, settings.distribution, settings.degrees_of_freedom)
        if draw.rows is not None:
            for row, series in self.measured.items():
                samples[row] = series[draw.rows[columns]]
        return samples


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
