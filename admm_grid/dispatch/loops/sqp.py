"""Sequential quadratic programming (Nocedal and Wright, chapter 18), for the optimum of the AC equations.

Each area linearises its own equations at the last answer, and the agents solve that. It stops when the limits hold in
the network and no further gain is predicted: the answer then meets the AC problem's optimality conditions.
"""

from dataclasses import replace

import numpy as np

from admm_grid.dispatch.bounds import ROUNDING, Limits
from admm_grid.dispatch.loops.penalty import Penalty
from admm_grid.dispatch.loops.trust_region import TrustRegion
from admm_grid.dispatch.outcome import Dispatch, GaveUpError
from admm_grid.dispatch.problem import FeederProblem, Progress

MOST_STEPS = 100
# While the linearised equations are far out, the agents need not agree closely on their optimum.
FLAT_TOLERANCE = 0.1
# A step that does not end the loop is followed by one solved this much more closely, down to a share of the tolerance.
CLOSER, CLOSEST = 0.7, 0.01
# While the margins still move, the cost is settled to this many times the limits' tolerance.
COARSE_COST = 10
# The estimate of the remaining gain is an upper one, mostly by far, so it may be this many tolerances.
GAIN_TOLERANCES = 20
# A shortfall is known to this share of itself before a study is called infeasible.
SHORTFALL_PRECISION = 0.02


class Sqp:
    def __init__(self, problem: FeederProblem, penalty: Penalty, measures_shortfall: bool) -> None:
        self.problem, self.penalty, self.measures_shortfall = problem, penalty, measures_shortfall
        self._region = TrustRegion()

    def solve(self, limits: Limits, tolerance: float) -> Dispatch:
        """The optimum within these limits or, if they cannot be met, the plan that comes closest."""
        cost_tolerance = self.problem.inputs.solver.tolerance
        if tolerance > cost_tolerance:
            cost_tolerance = COARSE_COST * tolerance
        last_violation, finest = np.inf, tolerance / 2
        admm_tolerance = max(finest, FLAT_TOLERANCE * self.problem.network.is_flat)
        for _ in range(MOST_STEPS):
            plan, progress, is_optimal = self.step(limits, tolerance, cost_tolerance, admm_tolerance)
            if progress is None:
                continue
            if progress.deficit > ROUNDING:
                lacking = {kind: amount > ROUNDING for kind, amount in limits.deficits().items()}
                return replace(plan, status="infeasible", unmet=lacking, shortfall=progress.deficit)
            if admm_tolerance > finest:
                error = progress.voltage_error
                admm_tolerance = max(finest, min(admm_tolerance / 2, error * (error > 4 * finest)))
                continue
            is_passed = min(progress.modelled_violation, progress.violation) > tolerance / 2
            if is_passed and self.penalty.has_failed(progress):
                if not self.measures_shortfall or _is_known(progress, last_violation, tolerance):
                    return self.infeasible(plan, progress.violation, tolerance)
            elif is_optimal and max(2 * progress.violation, progress.voltage_error) <= tolerance:
                return plan
            last_violation, admm_tolerance = progress.violation, max(CLOSER * admm_tolerance, CLOSEST * tolerance)
        raise GaveUpError(plan, f"The set-points had not settled after {MOST_STEPS} linearisations.")

    def step(
        self, limits: Limits, tolerance: float, cost_tolerance: float, admm_tolerance: float
    ) -> tuple[Dispatch, Progress | None, bool]:
        """One quadratic program; and whether the cost is then within its relative tolerance of the optimum."""
        plan, progress = self.problem.step(limits, self.penalty.inverse_weight, self._region.damping, admm_tolerance)
        if progress is None:
            return plan, None, False
        allowed = cost_tolerance * (abs(progress.cost) + self.problem.objective.least)
        is_optimal = max(progress.cost_error, self._region.remaining_gain(progress) / GAIN_TOLERANCES) <= allowed
        # Once the cost is settled, no error of the model is negligible that keeps the network from its limits.
        is_misled = is_optimal and progress.modelled_violation <= tolerance / 2 < progress.violation
        negligible = 0.0 if is_misled else GAIN_TOLERANCES * allowed
        self._region.update(progress, negligible, resolution=admm_tolerance)
        self.penalty.update(progress, tolerance)
        return plan, progress, is_optimal

    def infeasible(self, plan: Dispatch, violation: float, tolerance: float) -> Dispatch:
        least = min(max(tolerance, SHORTFALL_PRECISION * violation), violation / 2)
        unmet = {kind: amount > least for kind, amount in plan.excess.items()}
        return replace(plan, status="infeasible", unmet=unmet, shortfall=violation * self.measures_shortfall)


def _is_known(progress: Progress, last_violation: float, tolerance: float) -> bool:
    """Whether the model, the network and the step before agree on how far the limits are passed."""
    others = progress.modelled_violation, last_violation
    spread = max(progress.voltage_error, *(abs(progress.violation - other) for other in others))
    return spread <= SHORTFALL_PRECISION * progress.violation + tolerance
