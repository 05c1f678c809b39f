"""From sensitivities to uncertainty margins (Halilbašić et al., sections III-B3 to III-B6)."""

import numpy as np

from admm_grid.arrays import Array, Complex, Mask
from admm_grid.risk.margins import Factor
from admm_grid.risk.methods import moment_rule
from admm_grid.transmission.grid import GridProblem
from admm_grid.transmission.margins.limits import Margins
from admm_grid.transmission.sensitivities import Sensitivities

# A smaller standard deviation, in pu, is the rounding error of something that does not move.
STILL = 1e-10


class ErrorResponse:
    """How the errors move one operating point. Lines have a row for each end; a β of NaN is the paper's β = ∅."""

    def __init__(self, problem: GridProblem, sensitivities: Sensitivities, flows: Complex) -> None:
        self._problem, self._flows = problem, flows
        directions, sizes, _ = np.linalg.svd(problem.grid.errors.factor, full_matrices=False)
        axes = directions * sizes
        self._swing = np.array([sensitivities.flow_start, sensitivities.flow_end]) @ axes
        self._p, self._q, self._v = (
            _sigma(rows @ axes) for rows in (sensitivities.p, sensitivities.q, sensitivities.v)
        )
        curve = problem.grid.capability
        from_curve = sensitivities.q - curve.slope[..., None] * sensitivities.p
        self._curve = np.where(np.isfinite(curve.offset), _sigma(from_curve @ axes), 0.0)
        self._line_p, self._line_q = _sigma(self._swing.real), _sigma(self._swing.imag)
        self._line = _sigma((self._swing * np.exp(-1j * np.angle(flows))[..., None]).real)

    def overloaded(self) -> Mask:
        """The screening: the line ends that pass their rating at a vertex of the box around the errors' ellipsoid.

        The worst vertex takes every axis with its worst sign, so the vertices need not be listed.
        """
        radius = self._rule(self._problem.risk.epsilon / 2).factor
        reach = (radius * np.abs(part).sum(axis=-1) for part in (self._swing.real, self._swing.imag))
        return needed_rating(self._flows, *reach) > self._problem.grid.network.branches.rating

    def margins(self, critical: Mask, beta: Array | None) -> Margins:
        """(24) for outputs and voltages. Critical lines get (25) and (26), or without `beta` (24) on |S|."""
        problem, limits, buses = self._problem, self._problem.grid.operating, self._problem.grid.network.buses
        network = self._rule(problem.risk.epsilon)
        units = self._rule(problem.settings.generator_epsilon or problem.risk.epsilon)
        zero = np.zeros_like(self._line)
        line, line_p, line_q = (network.margin(self._line), zero, zero) if beta is None else (zero, *self.split(beta))
        return Margins(
            units.margin(self._p, limits.p_max - limits.p_min),
            units.margin(self._q, limits.q_max - limits.q_min),
            network.margin(self._v, buses.v_max - buses.v_min),
            critical * line,
            critical * line_p,
            critical * line_q,
            units.margin(self._curve),
        )

    def split(self, beta: Array) -> tuple[Array, Array]:
        """The margins of P and Q, which may pass them with a chance of βε and (1 − β)ε."""
        epsilon = self._problem.risk.epsilon

        def factors(shares: Array) -> Array:
            distinct, which = np.unique(np.nan_to_num(shares, nan=1.0), return_inverse=True)
            return np.array([self._rule(share * epsilon).factor for share in distinct])[which].reshape(shares.shape)

        return factors(beta) * self._line_p, factors(1 - beta) * self._line_q

    def reserve(self, beta: Array) -> Array:
        """How much of the rating the split keeps free."""
        return needed_rating(self._flows, *self.split(beta)) - np.abs(self._flows)

    def _rule(self, epsilon: float) -> Factor:
        return moment_rule(self._problem.risk.model_copy(update={"epsilon": epsilon}))


def needed_rating(flows: Complex, margin_p: Array, margin_q: Array) -> Array:
    """The left side of (27)."""
    return np.hypot(np.abs(flows.real) + margin_p, np.abs(flows.imag) + margin_q)


def _sigma(swing: Array) -> Array:
    sigma = np.linalg.norm(swing, axis=-1)
    return np.where(sigma > STILL, sigma, 0.0)
