"""Algorithm 1: the Sℓ1QP trust-region method for the least cost whose smooth quantile is at most t."""

from dataclasses import dataclass

import numpy as np

from admm_grid.arrays import Array
from admm_grid.transmission.grid import NoPlanError, Step
from admm_grid.transmission.joint.model import JointModel, Scenarios
from admm_grid.transmission.joint.quantile import smooth_quantile
from admm_grid.transmission.joint.subproblem import Iterate, Subproblem

# The paper's π, Δ₀, Δ̂, η, τ₁, τ₂ and κ₁. Costs are in units of their largest coefficient.
PENALTY, FIRST_RADIUS, LARGEST_RADIUS, ACCEPTED, SHRINK, GROW, TOLERANCE = 10.0, 1.0, 1e6, 1e-8, 0.5, 2.0, 1e-6
# A stationary point that breaks the constraint is tried again with ten times the penalty, up to this one.
LARGEST_PENALTY = 1e4
MOST_ITERATIONS = 1000


@dataclass(frozen=True)
class SmoothOptimum:
    x: Array
    cost: float
    quantile: float
    is_feasible: bool
    """If not, x has the least quantile that the method could reach."""
    steps: list[Step]


@dataclass(frozen=True)
class SmoothProblem:
    """Problem 12 for one sample."""

    model: JointModel
    scenarios: Scenarios
    level: float
    smoothing: float

    def at(self, x: Array) -> Iterate:
        excess = self.model.excess(x, self.scenarios)
        return Iterate(x, self.model.cost(x), excess, smooth_quantile(excess.max(axis=0), self.level, self.smoothing))

    def solve(self, bound: float, start: Array, tolerance: float = TOLERANCE) -> SmoothOptimum:
        """`start` must keep the power balance and the limits at the forecast."""
        model, point, steps = self.model, self.at(start), list[Step]()
        subproblem = Subproblem(model, self.scenarios, self.smoothing)
        penalty, radius, multiplier = PENALTY, FIRST_RADIUS, 0.0
        worst_gradient = self._worst_gradient(point)
        for _ in range(MOST_ITERATIONS):
            factor = worst_gradient[point.quantile.near].T @ point.quantile.convex_factor
            hessian = np.diag(model.cost_derivatives(point.x)[1] / model.cost_scale) + multiplier * factor @ factor.T
            move = subproblem.solve(point, hessian, bound, penalty, radius)
            violation = max(point.quantile.value - bound, 0.0)
            predicted = penalty * violation - move.model_value
            steps.append(Step(point.cost, max(predicted, 0.0)))
            # The model is exact to first order, so it promises no decrease only at a stationary point.
            if predicted <= tolerance * penalty / PENALTY:
                is_feasible = violation <= tolerance
                if is_feasible or penalty >= LARGEST_PENALTY:
                    return SmoothOptimum(point.x, point.cost, point.quantile.value, is_feasible, steps)
                penalty, radius = 10 * penalty, FIRST_RADIUS
                continue
            trial, length = self.at(point.x + move.step), np.abs(move.step).max()
            saved = (point.cost - trial.cost) / model.cost_scale
            if saved + penalty * (violation - max(trial.quantile.value - bound, 0.0)) < ACCEPTED * predicted:
                radius = SHRINK * min(radius, length)
                continue
            worst_gradient, multiplier = self._worst_gradient(trial), move.multiplier
            worst_gradient[point.quantile.near] = move.worst_gradient
            point = trial
            if length >= 0.99 * radius:
                radius = min(GROW * radius, LARGEST_RADIUS)
        raise NoPlanError("iteration_limit", f"The trust region had not converged after {len(steps)} steps.", steps)

    def _worst_gradient(self, point: Iterate) -> Array:
        """∇C̄ where there are no multipliers: the gradient of each sample's worst limit."""
        return self.model.jacobian(point.excess.argmax(axis=0), self.scenarios.total)
