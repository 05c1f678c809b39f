"""The quadratic program of one trust-region step (eq. 15), with its limits added lazily (section IV-C)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from admm_grid.arrays import Array, Mask, placement
from admm_grid.errors import ConvergenceError
from admm_grid.transmission.grid import NoPlanError
from admm_grid.transmission.joint.model import JointModel, Scenarios
from admm_grid.transmission.joint.quantile import SmoothQuantile
from agents.local.direct import solve_qp

# A limit that was left out is added when a step passes it by this many pu.
OVERSTEP = 1e-8
# A limit stays for the next step while it is this close to a sample's worst, as a share of the smoothing.
KEPT_WITHIN = 0.05


@dataclass(frozen=True)
class Iterate:
    x: Array
    cost: float
    excess: Array
    """Of each limit in each sample."""
    quantile: SmoothQuantile
    """Of the samples' worst excesses."""


@dataclass(frozen=True)
class TrustRegionStep:
    step: Array
    model_value: float
    """The model m of equation 14 after the step, less the cost before it."""
    multiplier: float
    """λ, of the quantile's constraint."""
    worst_gradient: Array
    """∇C̄ of each sample under the kernel: its limits' gradients, weighted by their multipliers."""


class Subproblem:
    """Its variables are the step δ, each sample's worst excess z, the slack w, and the piecewise-linear costs.

    Only samples under the kernel have a z, since the others have no weight in (15e). Every iterate keeps the power
    balance and the limits at the forecast, so these need no slacks.
    """

    def __init__(self, model: JointModel, scenarios: Scenarios, smoothing: float) -> None:
        self._model, self._scenarios, self._kept_within = model, scenarios, KEPT_WITHIN * smoothing
        self._imposed: Mask = np.zeros((2 * len(model.offset), len(scenarios.total)), dtype=bool)
        self._at_forecast: Mask = np.zeros(2 * len(model.offset), dtype=bool)

    def solve(self, point: Iterate, hessian: Array, bound: float, penalty: float, radius: float) -> TrustRegionStep:
        model, near = self._model, point.quantile.near
        excess = point.excess[:, near]
        imposed = self._imposed[:, near] | (excess >= excess.max(axis=0) - self._kept_within)
        while True:
            move = self._solve_with(imposed, point, hessian, bound, penalty, radius)
            after = model.excess(point.x + move.step, self._scenarios)[:, near]
            missed = after > np.where(imposed, after, -np.inf).max(axis=0) + OVERSTEP
            missed_at_forecast = (model.forecast_excess(point.x + move.step) > OVERSTEP) & ~self._at_forecast
            if not (missed.any() or missed_at_forecast.any()):
                self._imposed[:, near] = after >= after.max(axis=0) - self._kept_within
                return move
            # Limits in series break together, and the worst one of a sample usually settles the others.
            imposed |= missed & (after == after.max(axis=0))
            self._at_forecast |= missed_at_forecast

    def _solve_with(
        self, imposed: Mask, point: Iterate, hessian: Array, bound: float, penalty: float, radius: float
    ) -> TrustRegionStep:
        model, x, quantile = self._model, point.x, point.quantile
        near, size = quantile.near, len(x)
        (limit, sample), hard = np.nonzero(imposed), np.flatnonzero(self._at_forecast)
        jacobian, excess = model.jacobian(limit, self._scenarios.total[near[sample]]), point.excess[:, near]
        piece_slope, piece_unit, piece_gap = model.pieces(x)
        # Each z and each cost is counted from its present value, so that all variables are 0 at δ = 0.
        by_step, sides = zip(
            (model.balance, model.balance @ (model.start - x)),
            (jacobian, excess.max(axis=0)[sample] - excess[limit, sample]),
            (np.zeros((2, size)), [bound - quantile.value, 0.0]),
            (piece_slope / model.cost_scale, piece_gap / model.cost_scale),
            (model.jacobian(hard, np.zeros(len(hard))), np.maximum(-model.forecast_excess(x)[hard], 0.0)),
            (np.vstack([np.eye(size), -np.eye(size)]), np.full(2 * size, radius)),
            strict=True,
        )
        limit_row, quantile_row, piece_row, *_, height = np.cumsum([len(side) for side in sides])
        w, costs = len(near), piece_unit.max(initial=-1) + 1
        entries = [
            np.broadcast_arrays(*entry)
            for entry in (
                (-1.0, limit_row + np.arange(len(limit)), sample),
                (quantile.gradient, quantile_row, np.arange(w)),
                (-1.0, quantile_row + np.arange(2), w),
                (-1.0, piece_row + np.arange(len(piece_unit)), w + 1 + piece_unit),
            )
        ]
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        by_others = sparse.csc_array((values, (rows, columns)), shape=(height, w + 1 + costs))
        matrix = sparse.hstack([sparse.csc_array(np.vstack(by_step)), by_others], format="csc")
        linear = np.r_[model.cost_derivatives(x)[0] / model.cost_scale, np.zeros(w), penalty, np.ones(costs)]
        quadratic = sparse.csc_array(hessian)
        quadratic.resize(len(linear), len(linear))
        try:
            # Refinement takes two thirds of the time, and the next step corrects this one anyway.
            answer = solve_qp(
                quadratic, linear, matrix, np.concatenate(sides), int(limit_row), iterative_refinement_enable=False
            )
        except ConvergenceError as error:
            raise NoPlanError("iteration_limit", f"A trust-region step failed: {error}") from None

        weights = np.maximum(answer.z[limit_row:quantile_row], 1e-30)
        weights /= np.bincount(sample, weights)[sample]
        worst_gradient = placement(sample, w) @ (weights[:, None] * jacobian)
        return TrustRegionStep(np.array(answer.x[:size]), answer.obj_val, answer.z[quantile_row], worst_gradient)
