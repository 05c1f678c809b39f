"""Primal–dual feedback optimisation (Dall'Anese and Simonetto, "Optimal power flow pursuit")."""

from collections.abc import Hashable

import numpy as np

from admm_grid.arrays import Array
from admm_grid.control.online import Controller, MeteredArea
from admm_grid.network.inverters import reactive_limit

# These five are safeguards. No derivation or sweep is on record for their values.
# The step sizes divide by a path's impedance and its resistance, so both have a floor: in per unit, and as r/|z|.
LEAST_IMPEDANCE = 1e-4
LEAST_RESISTIVE_SHARE = 0.05
# Violations are clipped to this. Beyond it the slopes say little of the way back.
LARGE_VIOLATION = 0.05
# The gain on a limit's dual step grows to at most this, and is cut by this factor when its violation changes sign.
MOST_DUAL_GAIN = 1000.0
DUAL_GAIN_CUT = 4.0

# A message starts with this many counts.
COUNTS = 2


class FeedbackOptimisation(Controller):
    """One projected gradient step on the Lagrangian in each step of time, with the network as its own model:

        μ ← max(0, (1 − leak)·μ + β·(how far the measurement passes its limit))
        (p, q) ← the nearest that the inverter can give to (p, q) − α·∇(losses + curtailment + μ·limits)

    The gradient needs no centre. Each area tells its neighbours what their border values cost it, and adds what it
    hears to its own slopes. The messages also count the inverters and the active limits, which α and β need.

    Two additions stand in for tuning. `damping` adds so many steps' worth of the present violation to each μ, as an
    augmented Lagrangian does, which damps the primal–dual oscillation. And a limit's β rises by `growth` in each step
    in which its violation keeps its sign.
    """

    # α = 1/L is the textbook's gradient step, and β is the step that would remove a violation at once.
    step_size = 1.0
    dual_step = 1.0
    # With no regularisation, the fixed point violates no limit.
    leak = 0.0
    # No sweep is on record for these two. docs/online.md gives the convergence that was measured with them.
    damping = 5.0
    growth = 0.05

    def start(self, area: MeteredArea) -> None:
        self._neighbours = [*([] if area.parent is None else [area.parent]), *area.children]
        self._mu = np.zeros(1)
        self._dual_gain = np.ones(1)
        self._last_violation = np.zeros(1)

    def measure(self, area: MeteredArea) -> None:
        self._slopes = slopes = area.slopes()
        z = max([LEAST_IMPEDANCE * (1 + 1j), *slopes.paths.inverters, *slopes.paths.outlets], key=abs)
        r = max(z.real, LEAST_RESISTIVE_SHARE * abs(z))
        # A dual variable moves its own limit by about 2·|z|²/r in a step for a voltage, and by 1/2r for a line.
        active = max(self._totals(area)[1], 1.0)
        violation = slopes.excess.clip(-LARGE_VIOLATION, LARGE_VIOLATION)
        persists = (self._mu > 0) & (violation * self._last_violation > 0)
        gain = np.where(persists, (1 + self.growth) * self._dual_gain, self._dual_gain / DUAL_GAIN_CUT)
        self._dual_gain = gain.clip(1.0, MOST_DUAL_GAIN)
        beta = self.dual_step / active * np.where(slopes.is_line, 2 * r, r / (2 * abs(z) ** 2))
        self._mu = np.maximum((1 - self.leak) * self._mu + self._dual_gain * beta * violation, 0.0)
        self._last_violation = violation
        self._multipliers = np.maximum(self._mu + self.damping * beta * violation, 0.0)

    def send(self, area: MeteredArea, neighbour: Hashable) -> Array:
        """Two counts, and then the marginal cost of each border value that the neighbour determines."""
        link = self._neighbours.index(neighbour)
        if neighbour == area.parent:
            counts = self._below(area)
        else:
            above, active = self._totals(area)
            beside = self._below(area)[0] - self._counts(area, neighbour)[0]
            counts = np.array(
                [above + beside * self._slopes.paths.outlets[area.children.index(neighbour)].real, active]
            )
        return np.concatenate([counts, self._slopes.inputs[link] @ self._gradient(area)])

    def act(self, area: MeteredArea) -> Array:
        slopes, base, count = self._slopes, self._slopes.base_mva, len(area.q_mvar)
        gradient, units, available = self._gradient(area), slopes.units, area.available_mw / base
        # A row's sum in the losses' Hessian bounds its eigenvalues: 2·Σ over all inverters of the shared resistance.
        shared = self._totals(area)[0] + self._below(area)[0] * np.maximum(slopes.paths.inverters.real, LEAST_IMPEDANCE)
        alpha = self.step_size / (2 * shared)
        p = area.inverters.p_mw / base
        q = area.q_mvar / base - alpha * gradient[:count]
        if area.may_curtail:
            p = np.maximum(p + alpha * (1 + gradient[count : 2 * count]), 0.0)
            p = np.minimum(p * units.rating / np.maximum(np.hypot(p, q), units.rating), available)
            area.p_limit_mw = np.where(p < available, base * p, np.inf)
        most = np.fmin(reactive_limit(units.rating, p), units.most_q_per_p * p)
        return base * q.clip(-most, most)

    def _gradient(self, area: MeteredArea) -> Array:
        slopes = self._slopes
        gradient = slopes.losses + self._multipliers @ slopes.limits
        for neighbour, rows in zip(self._neighbours, slopes.outputs, strict=True):
            if neighbour in area.heard:
                gradient = gradient + area.heard[neighbour][COUNTS:] @ rows
        return gradient

    def _counts(self, area: MeteredArea, neighbour: Hashable) -> Array:
        return area.heard[neighbour][:COUNTS] if neighbour in area.heard else np.zeros(COUNTS)

    def _below(self, area: MeteredArea) -> Array:
        """The inverters, and the active limits, in this area and all below it."""
        is_active = (self._mu > 0) | (self._slopes.excess > 0)
        own = np.array([len(area.q_mvar), is_active.sum()], dtype=float)
        return sum((self._counts(area, child) for child in area.children), own)

    def _totals(self, area: MeteredArea) -> tuple[float, float]:
        """The resistance that all other inverters share with those, summed; and the whole feeder's active limits."""
        above, active = self._counts(area, area.parent)
        return above, max(active, self._below(area)[1])
