"""A trust region in Levenberg and Marquardt's form (Nocedal and Wright, sections 4.1 and 10.3).

A proximal term damps each step. Unlike a radius, it never keeps a step from meeting the limits. The merit function is
the Lagrangian: the cost, plus each limit's excess weighted by its multiplier. Its actual gain, against the gain that
the agents' model predicted, sets the damping of the next step.
"""

from dataclasses import dataclass

from admm_grid.dispatch.problem import Progress

# As shares of the cost's curvature in each inverter alone. The least still makes every agent's problem strictly convex.
FIRST_DAMPING, LEAST_DAMPING, RELEASE = 1e-3, 1e-6, 10.0
# The textbook's bounds on the actual gain over the predicted one.
POOR, GOOD = 0.25, 0.75


@dataclass
class TrustRegion:
    damping: float = FIRST_DAMPING

    def update(self, progress: Progress, negligible: float) -> None:
        """After a poor step, the damping grows by the curvature that the model lacked along it."""
        lost, predicted = progress.predicted_gain - progress.actual_gain, abs(progress.predicted_gain)
        if lost <= max((1 - GOOD) * predicted, negligible):
            self.damping = max(self.damping / RELEASE, LEAST_DAMPING)
        elif lost > (1 - POOR) * predicted and progress.squared_step:
            self.damping += lost / progress.squared_step

    def remaining_gain(self, progress: Progress) -> float:
        """What further steps may still gain: as much as the model erred by, and whatever the damping held back."""
        error = abs(progress.predicted_gain - progress.actual_gain)
        return error + self.damping * progress.held_back
