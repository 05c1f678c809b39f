"""Trust regions (Nocedal and Wright, section 4.1): the actual gain of a step over the predicted one sizes the next."""

import math
from dataclasses import dataclass

from admm_grid.dispatch.problem import Progress

# As shares of the cost's curvature in each inverter alone. The least still makes every agent's problem strictly convex.
FIRST_DAMPING, LEAST_DAMPING, RELEASE = 1e-3, 1e-6, 10.0
# The textbook's bounds on the actual gain over the predicted one.
POOR, GOOD = 0.25, 0.75


@dataclass
class TrustRegion:
    """For the set-points, in Levenberg and Marquardt's form (section 10.3).

    A proximal term damps each step. Unlike a radius, it never keeps a step from meeting the limits. The merit function
    is the Lagrangian: the cost, plus each limit's excess weighted by its multiplier.
    """

    damping: float = FIRST_DAMPING

    def update(self, progress: Progress, negligible: float, resolution: float) -> None:
        """After a poor step, the damping grows by the curvature that the model lacked along it.

        A step shorter than the `resolution` to which the agents agree shows only their disagreement, and no curvature.
        """
        lost, predicted = progress.predicted_gain - progress.actual_gain, abs(progress.predicted_gain)
        if lost <= max((1 - GOOD) * predicted, negligible):
            self.damping = max(self.damping / RELEASE, LEAST_DAMPING)
        elif lost > (1 - POOR) * predicted and progress.squared_step > resolution**2:
            self.damping += lost / progress.squared_step

    def remaining_gain(self, progress: Progress) -> float:
        """What further steps may still gain: as much as the model erred by, and whatever the damping held back."""
        error = abs(progress.predicted_gain - progress.actual_gain)
        return error + self.damping * progress.held_back


@dataclass
class LimitRegion:
    """For the limits: the share that they get of any room that their margins leave.

    A move should end the plan's miss. Room that is let out should be used up: if the plan misses, is drawn in, and
    finds the same room again, it has gone round a cycle, as a jump in a quantile causes. The share never grows back to
    one whose room was wasted so.
    """

    share: float = 1.0
    move: float = math.inf
    _most_share: float = 1.0
    _has_let_out: bool = False
    _room_to_beat: float = math.inf
    """What a poor step would leave of the room that was last let out."""

    def update(self, miss: float, room: float, negligible: float) -> None:
        has_cycled = not self._has_let_out and self.share * room > miss and room > self._room_to_beat
        if has_cycled or miss > max((1 - POOR) * self.move, negligible):
            self.share /= 2
            self._most_share = self.share if self._has_let_out or has_cycled else self._most_share
            self._room_to_beat = math.inf
        elif miss < (1 - GOOD) * self.move:
            self.share = min(2 * self.share, self._most_share)
        self.move, self._has_let_out = max(miss, self.share * room), self.share * room > miss
        if self._has_let_out:
            self._room_to_beat = room - POOR * self.move
