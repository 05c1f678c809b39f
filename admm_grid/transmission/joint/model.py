"""Problem 5 of the paper. Its decision x is the outputs g of the units that can move, and then their shares β."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import polynomial
from scipy.linalg import block_diag

from admm_grid.arrays import Array, Index, Mask
from admm_grid.errors import InputError
from admm_grid.transmission.convex import cost_scale
from admm_grid.transmission.dc import ROUNDING, DcNetwork
from admm_grid.transmission.grid import GridProblem, Plan, operating_cost, piece_heights
from admm_grid.transmission.robust import nominal

# No excess can fall below minus half its quantity's range, so one small unit would bound the quantile of the whole
# grid. A range narrower than this share of the errors' spread is counted in smaller units, which moves no limit.
NARROWEST, LARGEST_STRETCH = 0.5, 100.0


@dataclass(frozen=True)
class Scenarios:
    """Samples of the errors as the limits feel them, one to a column."""

    total: Array
    """Ω."""
    deviation: Array
    """Of each limited quantity, before the generators respond."""


class JointModel:
    """The limited quantities are the lines' flows and the units' outputs: offset + slope·(g − β·Ω) + deviation.

    Where limits are numbered, the upper ones of all quantities come first, and then the lower ones.
    """

    def __init__(self, problem: GridProblem) -> None:
        grid, rule = problem.grid, problem.settings.participation or "optimised"
        if problem.settings.generator_epsilon is not None:
            raise InputError(
                f"transmission.generator_epsilon does not go with risk.method = '{problem.risk.method}', "
                "which holds all limits together at risk.epsilon."
            )
        self.grid, self.network, self.nominal = grid, DcNetwork(grid), nominal(grid)
        self.has_fixed_shares = rule != "optimised"
        shares = grid.fixed_participation(rule if self.has_fixed_shares else "equal")
        self.units: Index = np.flatnonzero(grid.is_adjustable | (shares > 0))
        self.variance = float(np.sum(grid.errors.factor.sum(axis=0) ** 2))
        self.cost_scale = cost_scale(grid)
        self._balance(shares[self.units])
        self._limit()

    def _balance(self, shares: Array) -> None:
        """Equations 5b and 5c for each island, as balance·x = balance·start."""
        grid, island = self.grid, self.network.island
        of_unit = island[grid.network.generators.bus[self.units]]
        uncertain = np.unique(island[grid.errors.bus[grid.errors.factor.any(axis=1)]])
        outside = ~np.isin(of_unit, uncertain) & bool(uncertain.size)
        if len(uncertain) > 1 or outside.all() or (self.has_fixed_shares and shares[outside].any()):
            raise InputError(
                f"{grid.network.name}: the forecast errors and the generators that balance them must share one island."
            )
        shares = np.where(outside, 0.0, shares)
        self.start: Array = np.r_[self.nominal.p[self.units], shares / shares.sum()]
        sums = 1.0 * (np.unique(of_unit)[:, None] == of_unit)
        each = np.eye(len(shares))
        on_shares = each if self.has_fixed_shares else np.vstack([~outside, each[outside]])
        self._outside: Mask = outside
        self.balance: Array = block_diag(sums, on_shares)

    def _limit(self) -> None:
        grid, network, units, limits = self.grid, self.network, self.units, self.grid.operating
        rating, errors = grid.network.branches.rating, grid.errors
        # An angle limit holds at the forecast, where it is a limit on the flow.
        by_angle = np.sort(network.susceptance * (np.array([limits.angle_min, limits.angle_max]) - network.shift), 0)
        lines = np.flatnonzero(np.isfinite(rating) | np.isfinite(by_angle).any(axis=0))
        slope = np.vstack([network.distribution(grid.network.generators.bus[units])[lines], np.eye(len(units))])
        slope[np.abs(slope) < 1e-12] = 0.0
        per_error = np.vstack([network.distribution(errors.bus)[lines], np.zeros((len(units), len(errors.bus)))])
        g, shares = np.split(self.start, 2)
        offset = np.r_[self.nominal.flow.real[lines], g] - slope @ g
        lower, upper = np.r_[-rating[lines], limits.p_min[units]], np.r_[rating[lines], limits.p_max[units]]

        sigma = np.linalg.norm((per_error - (slope @ shares)[:, None]) @ errors.factor, axis=1)
        if not self.has_fixed_shares:
            sigma = np.maximum(sigma, np.ptp(slope, axis=1) * np.sqrt(self.variance))
        # A quantity that no error can move would put a floor under the worst excess of every sample.
        self.is_at_risk = (sigma > ROUNDING) & (np.isfinite(lower) | np.isfinite(upper))
        self.spread = float(sigma[self.is_at_risk].max(initial=0.0))
        """How far errors can move a limited quantity, as a standard deviation: the scale of the smoothing."""

        stretch = np.clip(NARROWEST * self.spread / np.maximum(upper - lower, ROUNDING), 1.0, LARGEST_STRETCH)
        self.slope: Array = stretch[:, None] * slope
        self.per_error: Array = stretch[:, None] * per_error
        self.offset: Array = stretch * offset
        self.lower: Array = np.where(self.is_at_risk, stretch * lower, -np.inf)
        self.upper: Array = np.where(self.is_at_risk, stretch * upper, np.inf)
        unlimited = np.full(len(units), np.inf)
        self.forecast_lower: Array = stretch * np.maximum(lower, np.r_[by_angle[0, lines], -unlimited])
        self.forecast_upper: Array = stretch * np.minimum(upper, np.r_[by_angle[1, lines], unlimited])

    def without_shares(self, idle: Mask, x: Array) -> "JointModel":
        """The model in which these units take no share, so that no error moves them. It starts near x."""
        model, (g, shares) = copy(self), np.split(x, 2)
        shares = np.where(idle, 0.0, shares)
        model.start = np.r_[g, shares / shares.sum()]
        model.balance = np.vstack([self.balance, np.eye(len(x))[len(g) :][idle & ~self._outside]])
        is_still = np.r_[np.zeros(len(self.offset) - len(g), dtype=bool), idle]
        model.lower, model.upper = np.where(is_still, -np.inf, self.lower), np.where(is_still, np.inf, self.upper)
        return model

    def scenarios(self, errors: Array) -> Scenarios:
        return Scenarios(errors.sum(axis=0), self.per_error @ errors)

    def response(self, x: Array) -> tuple[Array, Array]:
        """Each quantity at the forecast, and how far the generators lower it for Ω = 1."""
        g, shares = np.split(x, 2)
        return self.offset + self.slope @ g, self.slope @ shares

    def excess(self, x: Array, scenarios: Scenarios) -> Array:
        """The paper's c: how far each limit is passed in each sample."""
        mean, balancing = self.response(x)
        value = mean[:, None] - np.outer(balancing, scenarios.total) + scenarios.deviation
        return np.vstack([value - self.upper[:, None], self.lower[:, None] - value])

    def forecast_excess(self, x: Array) -> Array:
        mean = self.response(x)[0]
        return np.r_[mean - self.forecast_upper, self.forecast_lower - mean]

    def jacobian(self, limits: Index, total: Array) -> Array:
        """∇c of each of these limits, at the Ω beside it. As c is affine in x, it is the same for every x."""
        side, quantity = np.divmod(limits, len(self.offset))
        slope = self.slope[quantity] * (1 - 2 * side)[:, None]
        return np.hstack([slope, -total[:, None] * slope])

    def outputs(self, x: Array) -> tuple[Array, Array]:
        """The output and the share of every generator."""
        p, shares = self.nominal.p.copy(), np.zeros(len(self.nominal.p))
        p[self.units], shares[self.units] = np.split(x, 2)
        return p, shares

    def cost(self, x: Array) -> float:
        """The expected cost (5a). Only quadratic terms add to the cost at the forecast."""
        p = self.outputs(x)[0]
        return operating_cost(self.grid, p) + float(self.share_cost @ np.split(x, 2)[1] ** 2)

    @property
    def share_cost(self) -> Array:
        """What the square of each share adds to the expected cost."""
        return self.variance * self.grid.operating.costs.polynomial[self.units, 2:3].sum(axis=1)

    def cost_derivatives(self, x: Array) -> tuple[Array, Array]:
        """The gradient and the Hessian's diagonal, without the piecewise-linear costs."""
        (g, shares), terms = np.split(x, 2), self.grid.operating.costs.polynomial[self.units].T
        first, second = (polynomial.polyval(g, polynomial.polyder(terms, order), tensor=False) for order in (1, 2))
        return np.r_[first, 2 * self.share_cost * shares], np.r_[np.maximum(second, 0.0), 2 * self.share_cost]

    def pieces(self, x: Array) -> tuple[Array, Index, Array]:
        """For each line of a piecewise-linear cost: its slope by x, which cost it is of, and how far below it lies."""
        costs, (heights, highest) = self.grid.operating.costs, piece_heights(self.grid, self.outputs(x)[0])
        own = np.isin(costs.piece_output, self.units)
        output = costs.piece_output[own]
        slope = costs.piece_slope[own, None] * (output[:, None] == self.units)
        return np.hstack([slope, 0 * slope]), np.unique(output, return_inverse=True)[1], highest[output] - heights[own]

    def plan(self, x: Array) -> Plan:
        return self.network.plan(self.cost(x), *self.outputs(x))

    def certain_plan(self) -> Plan:
        note = "No forecast error reaches a limit, so this is the deterministic optimum."
        return replace(self.plan(self.start), notes=[note])
