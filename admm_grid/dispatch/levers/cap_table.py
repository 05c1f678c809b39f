"""What a cap costs each inverter, and the reactive range that it leaves.

An inverter gives min(available, cap). Its variable is d, how far the cap lowers the output that the network's limits
feel. A cap cuts only the samples above it, so it costs little at first, and those are the ones that break a limit.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from admm_grid.arrays import Array, Mask, take
from admm_grid.dispatch.bounds import Limits
from admm_grid.network.inverters import Inverters

# Where a limit is at stake, an inverter's output is taken to lie this many standard deviations above its usual one.
SUNNIER = 0.8
LEAST_CHANCE = 0.01
# The reactive range is a curve in d. It enters as chords, which are shortest around the last answer.
REACH = np.array([1e-3, 4e-3, 1.6e-2, 6.4e-2, 0.25, 1.0])
CORNERS = np.r_[-REACH[::-1], 0.0, REACH]
CHORDS = len(CORNERS) - 1
# A smaller d, as a share of the rating, is the solver's rounding of none.
NO_CAP = 1e-7
# A cap whose steps have turned round so often without shrinking is held back, twice as hard at each further turn.
FREE_SWINGS = 4


class CapTable:
    """Arrays have a row for each hosted inverter. Each uses only its own samples."""

    def __init__(self, units: Inverters, available: Array) -> None:
        self._units, self._sorted = units, np.sort(np.minimum(available, units.rating[:, None]), axis=1)
        self.mean: Array = self._sorted.mean(axis=1)
        self.evenness, self.usual_share = 0.0, 0.0
        """The weight of Σ mean·(share − usual share)², where a share is the part of its energy that a cap costs."""
        self._changes, self._was_capped = np.zeros(len(self.mean)), np.zeros(len(self.mean), dtype=bool)
        self._last_d, self._last_step, self._swings = np.zeros((3, len(self.mean)))

    def tabulate(self, limits: Limits) -> None:
        """For caps from the highest output that the limits allow for, downwards: d, and what a further cut costs."""
        units, count = self._units, self._sorted.shape[1]
        top = np.minimum(limits.p_high, units.rating)[:, None]
        # A cap so low that it switches the reactive power off is no use.
        bottom = np.where(units.no_vars_below < limits.p_low, units.no_vars_below, 0.0)[:, None]
        quantiles = self._sorted[:, np.linspace(0, count - 1, 65).astype(int)]
        self._caps = -np.sort(-np.hstack([top - (top - bottom) * np.linspace(0, 1, 33), quantiles.clip(bottom, top)]))
        below = np.reshape(list(map(np.searchsorted, self._sorted, self._caps)), self._caps.shape)
        chance = np.maximum(1 - below / count, LEAST_CHANCE)
        felt = ndtr(ndtri(chance) + SUNNIER)
        steps = -np.diff(self._caps) * (felt[:, 1:] + felt[:, :-1]) / 2
        self._d, self._price = np.cumsum(np.pad(steps, ((0, 0), (1, 0))), axis=1), chance / felt
        self.most: Array = self._d[:, -1]

    def choose(self, d: Array) -> tuple[Array, Array]:
        """The caps, and the expected power that they cost.

        Even the highest cap clips a little, so an inverter on the edge could change its mind for ever. It keeps one.
        """
        is_capped = (d > NO_CAP * self._units.rating) | (
            (self._changes >= 5) & (self._sorted[:, -1] > self._caps[:, 0])
        )
        step, self._last_d = d - self._last_d, d
        is_move = np.abs(step) > 1e-4 * self._units.rating
        self._swings += is_move & (step * self._last_step < -0.7 * self._last_step**2)
        self._last_step = np.where(is_move, step, self._last_step)
        self._changes += is_capped != self._was_capped
        self._was_capped, cap = is_capped, np.where(is_capped, self._at(d[:, None], self._caps)[:, 0], np.inf)
        return cap, np.maximum(self._sorted - cap[:, None], 0.0).mean(axis=1)

    def costs(self, d: Array, curtailed: Array) -> tuple[Array, Array]:
        """The slope and half the curvature of the cost, at the last answer."""
        near = np.maximum(0.25 * self._sorted.std(axis=1), NO_CAP * self.most + 1e-12)
        lower, price, higher = self._at(d[:, None] + near[:, None] * [-1, 0, 1], self._price).T
        evenness = np.divide(self.evenness, self.mean, out=np.zeros_like(d), where=self.mean > 0)
        slope = price * (1 + 2 * evenness * (curtailed - self.usual_share * self.mean))
        held_back = price / 20 * (2 ** (self._swings - FREE_SWINGS).clip(0, 20) - 1)
        return slope, (np.maximum(higher - lower, 0.0) + held_back) / (4 * near) + evenness * price**2

    def chords(self, d: Array, limits: Limits, is_free: Mask) -> tuple[Array, Array, Array]:
        """The reactive range as ±q + slope·d ≤ bound, by inverter, side and chord; and its widest, by side."""
        corners = (d[:, None] + self.most[:, None] * CORNERS).clip(0.0, self.most[:, None])
        cap = self._at(corners, self._caps)
        low, high = take(self._units, np.s_[:, None]).reactive_range(np.minimum(limits.p_low[:, None], cap), cap)
        edge = np.stack([-low, np.maximum(high - limits.reserve[:, None], low)], axis=1)
        edge[~is_free] = np.transpose([-limits.q_min, limits.highest_q])[~is_free, :, None]
        length = np.diff(corners)[:, None]
        is_chord = (length > NO_CAP * self._units.rating[:, None, None]) & is_free[:, None, None]
        slope = -np.divide(np.diff(edge), length, out=np.zeros_like(edge[..., 1:]), where=is_chord)
        # Where the curve is not concave, a chord is lifted so that the last answer stays possible.
        present = edge[..., len(REACH), None] + slope * d[:, None, None]
        bound = np.maximum(edge[..., :-1] + slope * corners[:, None, :-1], present)
        return slope, np.where(is_chord, bound, 1 + 2 * self._units.rating[:, None, None]), edge.max(axis=2)

    def _at(self, d: Array, table: Array) -> Array:
        return np.reshape(list(map(np.interp, d, self._d, table)), d.shape)
