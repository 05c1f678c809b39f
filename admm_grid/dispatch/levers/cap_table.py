"""What a cap costs each inverter, and the reactive range that it leaves.

An inverter gives min(available, cap). Its variable is d, how far the cap lowers its output in the samples that decide
an upper limit. Those are the sunny ones, which a cap cuts first, so d costs little at first: its price rises in a
straight line from `first_price` to 1, which it reaches at `full_price_from`.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from admm_grid.arrays import Array, Mask, take
from admm_grid.dispatch.bounds import ROUNDING, Limits
from admm_grid.dispatch.levers.lost_pv import LostPv
from admm_grid.network.inverters import Inverters

# The share of a limited voltage's variance that one inverter's own error is taken to cause. Only the caps' prices
# depend on it, and the margins correct what it misjudges.
OWN_SHARE = 0.25
# With a closer correlation, the highest caps would be felt by nothing, and their price would have no bound.
MOST_CORRELATION = 0.9
# The samples do not tell smaller chances apart.
LEAST_CHANCE = 0.01
# Caps are tabulated at even steps, and at as many again of the samples' quantiles.
STEPS = 48
# The reactive range is a curve in d. It enters as chords, which are shortest around the last answer.
REACH = np.array([1e-3, 4e-3, 1.6e-2, 6.4e-2, 0.25, 1.0])
CORNERS = np.r_[-REACH[::-1], 0.0, REACH]
CHORDS = len(CORNERS) - 1
# A smaller d, as a share of the rating, is the solver's rounding of none.
NO_CAP = 1e-7


class CapTable:
    """Arrays have a row for each hosted inverter."""

    def __init__(self, units: Inverters, pv: LostPv, limits: Limits, safety_factor: float, correlation: float) -> None:
        """A limit lies `safety_factor` standard deviations from the mean; `correlation` is the PV errors'."""
        self._units, self.pv, count = units, pv, pv.outputs.shape[1]
        top = np.minimum(np.maximum(limits.p_high, pv.outputs[:, -1]), units.rating)[:, None]
        # A cap so low that it switches the reactive power off is no use.
        bottom = np.where(units.no_vars_below < limits.p_low, units.no_vars_below.clip(0.0), 0.0)[:, None]
        quantiles = pv.outputs[:, (ndtr(np.linspace(-3, 3, STEPS)) * (count - 1)).astype(int)]
        even = top - (top - bottom) * np.linspace(0, 1, STEPS)
        self._caps = -np.sort(-np.hstack([even, quantiles.clip(bottom, top)]))

        chance = pv.chance(self._caps)
        felt = np.maximum(_felt(chance, safety_factor, correlation), chance)
        self.first_price: Array = np.divide(chance, felt, out=np.ones_like(felt), where=chance >= LEAST_CHANCE).min(
            axis=1
        )
        discount = np.trapezoid(felt - chance, -self._caps)
        self.full_price_from: Array = 2 * discount / np.maximum(1 - self.first_price, ROUNDING)
        self._d = self._costing(pv.above(self._caps))
        self.most: Array = self._d[:, -1]

    def caps(self, d: Array) -> Array:
        return np.where(d > NO_CAP * self._units.rating, self._at(d[:, None])[:, 0], np.inf)

    def price(self, d: Array) -> Array:
        """The expected PV that a further unit of d costs."""
        return 1 - (1 - self.first_price) * np.maximum(1 - d / np.maximum(self.full_price_from, ROUNDING), 0.0)

    def chords(self, d: Array, limits: Limits, is_free: Mask) -> tuple[Array, Array, Array]:
        """The reactive range as ±q + slope·d ≤ bound, by inverter, side and chord; and its widest, by side."""
        corners = (d[:, None] + self.most[:, None] * CORNERS).clip(0.0, self.most[:, None])
        cap = self._at(corners)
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

    def _costing(self, lost: Array) -> Array:
        """The d whose prices add up to this much PV."""
        first, end = self.first_price[:, None], self.full_price_from[:, None]
        rising = np.minimum(lost, (1 + first) * end / 2)
        root = np.sqrt(first**2 + 2 * (1 - first) * rising / np.maximum(end, ROUNDING))
        return 2 * rising / (first + root) + lost - rising

    def _at(self, d: Array) -> Array:
        inside = np.reshape(list(map(np.interp, d, self._d, self._caps)), d.shape)
        return np.where(d > 0, inside, self._caps[:, :1])


def _felt(chance: Array, safety_factor: float, correlation: float) -> Array:
    """The chance that a cap cuts, given that a voltage is at its upper quantile, if the two are jointly Gaussian."""
    with_voltage = min(np.sqrt(correlation + (1 - correlation) * OWN_SHARE), MOST_CORRELATION)
    return ndtr((ndtri(chance) + safety_factor * with_voltage) / np.sqrt(1 - with_voltage**2))
