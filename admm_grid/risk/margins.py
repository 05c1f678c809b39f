"""Margin rules: from what is known of an uncertain quantity to the range of it that must lie within its limits."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import TypeAlias

import numpy as np

from admm_grid.arrays import Array

Span: TypeAlias = tuple[Array, Array]
SORTED_AT_ONCE = 250_000


def gaussian_factor(epsilon: float) -> float:
    """z = Φ⁻¹(1 − ε)."""
    return -NormalDist().inv_cdf(epsilon)


def one_sided_factor(epsilon: float) -> float:
    """Cantelli's bound, which holds for every distribution of a given variance (Xie and Ahmed, theorem 1)."""
    return math.sqrt((1 - epsilon) / epsilon)


def signed_root(square: Array) -> Array:
    """A square root that continues below 0, so that a limit which cannot be met misses by some amount."""
    return np.sign(square) * np.sqrt(np.abs(square))


def scenario_count(decisions: int, epsilon: float, confidence: float) -> int:
    """The fewest samples whose scenario solution breaks any limit with a chance of at most ε.

    It is the least N with P(Binomial(N, ε) < decisions) ≤ 1 − confidence (Campi and Garatti's bound).
    """
    from scipy.special import betainc

    def suffices(count: int) -> bool:
        return bool(betainc(count - decisions + 1, decisions, 1 - epsilon) <= 1 - confidence)

    most = math.ceil(2 / epsilon * (decisions - math.log(1 - confidence)))
    return bisect_left(range(most + 1), True, lo=decisions, key=suffices)


@dataclass(frozen=True)
class Factor:
    """A set number of standard deviations from the mean."""

    factor: float

    def margin(self, sigma: Array, width: Array | float = np.inf) -> Array:
        """How far the mean must stay from each of two limits that are `width` apart."""
        return self.factor * sigma

    def span(self, samples: Array, width: Array | float = np.inf, lost: int = 0) -> Span:
        mean, margin = samples.mean(axis=1), self.margin(samples.std(axis=1), width)
        return mean - margin, mean + margin


@dataclass(frozen=True)
class TwoSided(Factor):
    """Both limits hold together with a chance of 1 − ε, for every distribution of that mean and variance."""

    @classmethod
    def at(cls, epsilon: float) -> "TwoSided":
        return cls(one_sided_factor(epsilon))

    def margin(self, sigma: Array, width: Array | float = np.inf) -> Array:
        """Xie and Ahmed's cone (7) with σ fixed: Cantelli's margin between wide limits, Chebyshev's between narrow."""
        epsilon = 1 / (1 + self.factor**2)
        narrow = width / 2 * math.sqrt(epsilon * (1 - epsilon)) < sigma
        half = np.where(narrow, width / 2, 0.0)
        return np.where(narrow, half - signed_root(epsilon * half**2 - sigma**2), self.factor * sigma)


@dataclass(frozen=True)
class Quantile:
    """At most a share ε of the samples lies beyond each end. With ε = 0 it is the scenario approach."""

    epsilon: float

    def span(self, samples: Array, width: Array | float = np.inf, lost: int = 0) -> Span:
        """`lost` more samples had no power flow, and count as beyond both ends."""
        return quantile_spans(samples, [self], lost)[0]


def quantile_spans(samples: Array, rules: Sequence[Quantile], lost: int) -> list[Span]:
    """Sorting goes piece by piece, as a copy of all the samples would double the memory."""
    count = samples.shape[1]
    beyond = np.array([max(math.floor(rule.epsilon * (count + lost) + 1e-9) - lost, 0) for rule in rules])
    pieces = np.array_split(samples, 1 + samples.size // SORTED_AT_ONCE)
    ends = np.vstack([np.sort(piece, axis=1)[:, np.r_[beyond, count - 1 - beyond]] for piece in pieces]).T.astype(float)
    return list(zip(ends[: len(rules)], ends[len(rules) :], strict=True))


Rule: TypeAlias = Factor | Quantile
