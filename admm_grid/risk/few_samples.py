"""Margins from a linear model's exact standard deviations, corrected by a few samples of the AC network."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol, TypeAlias, cast

import numpy as np

from admm_grid.arrays import Array, Complex, Mask
from admm_grid.powerflow.flow import Flow
from admm_grid.risk.closed_loop import ROUNDING, ClosedLoop
from admm_grid.risk.margins import Factor, Quantile, Span, TwoSided
from admm_grid.risk.methods import moment_rule
from admm_grid.risk.sampled_response import SampledResponse
from admm_grid.risk.sampling import SamplePlan
from admm_grid.risk.settings import RiskSettings
from admm_grid.risk.switch_response import nudged, shifted_ends, switch_moves

# The network's curvature is fitted to one pair of opposite samples for every so many of the study's, within bounds.
SAMPLES_PER_PAIR, PAIRS = 150, (16, 64)
# For the switches: half the study's samples, within these bounds.
LINEAR_SAMPLES = 1000, 4000
NEAR = 0.01
FORECAST = slice(1)


class LinearResponse(Protocol):
    """Any linear model of the squared voltages whose standard deviations are known exactly."""

    sigma: Array

    def __call__(self, injection: Array | Complex, load: Complex | None) -> tuple[Array, Array]:
        """How the squared voltages and the switches' readings change with these. No more precise than `injection`."""


Linearise: TypeAlias = Callable[[Flow], LinearResponse]


class FewSamples:
    """The columns of `block` are the forecast, the pairs, and the forecast again for a step of each switch."""

    def __init__(self, loop: ClosedLoop, draw: SamplePlan, linearise: Linearise) -> None:
        self._loop, self._draw, self._linearise = loop, draw, linearise
        pairs = int(np.clip(draw.count // SAMPLES_PER_PAIR, *PAIRS))
        self.drawn = slice(1, 1 + 2 * pairs)
        self._pairs: list[Any] = [np.hstack([error, -error]) for error in self._errors(pairs, 0)]
        pv, load = map(
            np.add, loop.forecast(), (np.pad(own, ((0, 0), (1, loop.acting_switches))) for own in self._pairs)
        )
        self.block, self._few = (pv, load), cast(tuple[Array, Array], ())
        self.is_skewed: Mask = np.zeros(len(loop.u_min), dtype=bool)
        """The voltages that are near a limit, and too far from Gaussian for a few samples."""
        self.is_near: Mask = self.is_skewed
        """Those whose range ends within a standard deviation of a limit."""
        self._response: LinearResponse | None = None

    def response(self, flow: Flow) -> LinearResponse:
        """Made around the first plan. The fits follow the later ones."""
        self._response = self._response or self._linearise(flow)
        return self._response

    def forget_response(self) -> None:
        self._response, self._few = None, cast(tuple[Array, Array], ())

    def _errors(self, count: int, block: int) -> list[Any]:
        return list(map(np.subtract, self._loop.sample(replace(self._draw, count=count), block), self._loop.forecast()))

    def _run_linear_model(self, flow: Flow) -> None:
        response, count = self.response(flow), int(np.clip(self._draw.count // 2, *LINEAR_SAMPLES))
        self._sigma, self._few = response.sigma, response(*self._pairs)
        if self._loop.acting_switches:
            self._shift, self._may_shift = np.zeros((2, len(self._sigma))), np.isfinite(self._loop.u_max)
            blocks = (self._errors(count, block) for block in replace(self._draw, count=count).blocks)
            pv, load = map(np.hstack, zip(*blocks, strict=True))
            self._many = response(cast(Array, pv.astype(np.float32)), load)

    def positions(self, planned: Array) -> Array:
        return np.hstack([planned[:, None].repeat(self.drawn.stop, axis=1), nudged(self._loop, planned)])

    def voltage_span(self, sampled: SampledResponse, positions: Array, risk: RiskSettings, width: Array) -> Span:
        rule, flow = moment_rule(risk), sampled.rests[0].flow
        if not self._few:
            self._run_linear_model(flow)
        fit = QuadraticFit(sampled.u[:, self.drawn], self._few[0], self._sigma)
        low, high = fit.span(rule, width)
        self.is_near = np.minimum(low - self._loop.u_min, self._loop.u_max - high) < fit.spread
        self.is_skewed = fit.is_poor & self.is_near
        if not self._loop.acting_switches:
            return low, high
        readings = flow.readings()
        unmoved = np.add(readings[:, FORECAST], _in_ac(readings, self._few[1], self._many[1]))
        moves = switch_moves(self._loop, positions, unmoved, self.per_step(readings))
        # A voltage that is far from its limits keeps the shift that the first plan gave it.
        rows = np.flatnonzero(self._may_shift)
        u, few, many = sampled.u[rows], self._few[0][rows], self._many[0]
        self._shift[:, rows] = 0.0
        if moves.any():
            errors, tail = _in_ac(u, few, many[rows]), rule if risk.method == "moment" else Quantile(risk.epsilon)
            self._shift[:, rows] = shifted_ends(errors, self.per_step(u) @ moves, tail, width[rows])
        low, high = low + self._shift[0], high + self._shift[1]
        self._may_shift = np.minimum(low - self._loop.u_min, self._loop.u_max - high) < NEAR + np.abs(self._shift).max(
            axis=0
        )
        return low, high

    def per_step(self, values: Array) -> Array:
        return (values[:, self.drawn.stop :] - values[:, FORECAST]).astype(np.float32)


def _in_ac(values: Array, few: Array, many: Array) -> Array:
    """The linear model's `many` samples, with the spread and the curvature that the AC network gave its `few`."""
    change = values[:, 1 : 1 + few.shape[1]] - values[:, FORECAST]
    slope = np.copysign(change.std(axis=1) / np.maximum(few.std(axis=1), 1e-12), (change * few).sum(axis=1))
    curvature = (change * few**2).sum(axis=1) / np.maximum((few**4).sum(axis=1), 1e-24)
    return many * (slope[:, None].astype(np.float32) + curvature[:, None].astype(np.float32) * many)


class QuadraticFit:
    """Each row of a few opposite pairs of samples as a + b·x + c·x², with x the linear model's in its own σ.

    That σ is exact, so the samples need only tell what the linear model misses. The fit's rest adds to the variance.
    """

    def __init__(self, u: Array, linear: Array, sigma: Array) -> None:
        x = np.divide(linear, sigma[:, None], out=np.zeros_like(linear), where=sigma[:, None] > 0)
        square = x**2 - (x**2).mean(axis=1, keepdims=True)
        b, c = ((term * u).sum(axis=1) / np.maximum((term**2).sum(axis=1), 1e-12) for term in (x, square))
        rest = u - b[:, None] * x - c[:, None] * x**2
        self._mean, self._curvature, unexplained = rest.mean(axis=1), c, rest.var(axis=1)
        self.spread: Array = np.sqrt(b**2 + unexplained)
        self.is_poor: Mask = unexplained > b**2 + ROUNDING**2
        """Where the rest is most of the variance, as next to an inverter that its rating holds back."""

    def span(self, rule: Factor, width: Array) -> Span:
        c = self._curvature
        if isinstance(rule, TwoSided):
            centre, margin = self._mean + c, rule.margin(np.hypot(self.spread, np.sqrt(2) * c), width)
        else:
            centre, margin = self._mean + c * rule.factor**2, rule.margin(self.spread)
        return centre - margin, centre + margin
