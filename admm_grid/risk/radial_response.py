"""A radial AC network's first-order response to the errors, and its exact variances: one pass up and one down.

All below a bus takes the power slope·Δu + ξ, where Δu is the change of its squared voltage and ξ comes from the errors.
A line turns that into the same form at its upper end. Here a·b of two complex numbers is Re(ā·b).
"""

from typing import Any, NamedTuple

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.network.hosted import RadialAreas
from admm_grid.powerflow.flow import Flow
from admm_grid.risk.settings import UncertaintySettings


class _Subtree(NamedTuple):
    slope: complex
    variance: float
    """E|ξ|², and below E ξ²: together the covariance of its two parts."""
    square: complex

    def plus(self, other: "_Subtree") -> "_Subtree":
        return _Subtree(self.slope + other.slope, self.variance + other.variance, self.square + other.square)

    def variance_along(self, direction: complex) -> float:
        return (abs(direction) ** 2 * self.variance + (direction.conjugate() ** 2 * self.square).real) / 2


class _Line(NamedTuple):
    """Δu = (Δw − drop·ξ)/gain at its lower end, for Δw at its upper end. There ξ becomes direct·ξ + mirrored·ξ̄."""

    drop: complex
    gain: float
    direct: complex
    mirrored: complex


class RadialResponse:
    """A `LinearResponse` around the first sample of a solved flow."""

    def __init__(self, hosted: RadialAreas, errors: UncertaintySettings, flow: Flow) -> None:
        self._hosted, feeder = hosted, hosted.feeder
        sigma = np.column_stack(
            [hosted.at_buses(errors.pv_sigma * hosted.inverters.forecast), errors.load_sigma * feeder.load]
        )
        correlation = np.array([errors.pv_correlation, errors.load_correlation])
        own = feeder.shunt.conj(), np.abs(sigma) ** 2 @ (1 - correlation), sigma**2 @ (1 - correlation)
        below = list(map(_Subtree, *(values.tolist() for values in own)))
        points = list(
            zip(
                *(v.tolist() for v in (feeder.impedance, flow.inflow()[:, 0], flow.squared_voltage()[:, 0])),
                strict=True,
            )
        )
        self._lines: dict[int, _Line] = {}

        def up(bus: int, subtree: _Subtree) -> _Subtree:
            self._lines[bus], above = _through(subtree, *points[bus])
            return above

        def down(bus: int, above: tuple[float, complex]) -> tuple[float, complex]:
            """The variance of u, and how u answers a demand at the bus."""
            line, (variance, answer) = self._lines[bus], above
            upper = answer * line.direct.conjugate() + answer.conjugate() * line.mirrored
            lower, subtree = (upper - line.drop) / line.gain, below[bus]
            return (variance - subtree.variance_along(upper)) / line.gain**2 + subtree.variance_along(lower), lower

        hosted.fold_below("variance", below, up, _Subtree.plus)
        variance = np.array([own for own, _ in hosted.fold_above("variance", (0.0, 0j), down)])
        if correlation.any():
            variance += (self._voltages(sigma * np.sqrt(correlation)) ** 2).sum(axis=1)
        self.sigma: Array = np.sqrt(np.maximum(variance, 0.0))

    def __call__(self, injection: Array | Complex, load: Complex | None) -> tuple[Array, Array]:
        demand = -self._hosted.at_buses(injection) + 0j
        if load is not None:
            demand += load
        u = self._voltages(demand)
        return u, u[:0]

    def _voltages(self, demand: Complex) -> Array:
        lines, below = self._lines, list(demand)

        def up(bus: int, total: Complex) -> Complex:
            return lines[bus].direct * total + lines[bus].mirrored * total.conj()

        def down(bus: int, above: Any) -> Any:
            return (above - (lines[bus].drop.conjugate() * below[bus]).real) / lines[bus].gain

        self._hosted.fold_below("flow", below, up, np.add)
        return np.array(self._hosted.fold_above("voltage", 0.0, down))


def _through(subtree: _Subtree, z: complex, power: complex, u: float) -> tuple[_Line, _Subtree]:
    """With ℓ = |power|²/u, the line takes power + z·ℓ at w = u + 2·z·power + |z|²·ℓ."""
    (slope, variance, square), by_power, by_u = subtree, 2 * power / u, -(abs(power / u) ** 2)
    ell_by_u = (by_power.conjugate() * slope).real + by_u
    drop, gain = 2 * z + abs(z) ** 2 * by_power, 1 + 2 * (z.conjugate() * slope).real + abs(z) ** 2 * ell_by_u
    slope = (slope + z * ell_by_u) / gain
    direct, mirrored = 1 + (z * by_power.conjugate() - slope * drop.conjugate()) / 2, (z * by_power - slope * drop) / 2
    return _Line(drop, gain, direct, mirrored), _Subtree(
        slope,
        (abs(direct) ** 2 + abs(mirrored) ** 2) * variance + 2 * (direct * mirrored.conjugate() * square).real,
        direct**2 * square + mirrored**2 * square.conjugate() + 2 * direct * mirrored * variance,
    )
