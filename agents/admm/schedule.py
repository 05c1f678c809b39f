"""What the agents do after each spell of steps. All hear the same figures, so all decide alike."""

import math
from typing import NamedTuple, cast

from agents.arrays import Array
from agents.comm.links import LinkEnds

State = tuple[Array, Array]
"""The global values and the duals of the hosted slots."""

LONGEST_SPELL = 50
# From a cold start, ADMM takes this many steps to find the limits that matter.
FIRST_SPELL = 12
# A jump is worth about 1/caution steps. One that fails is tried again with at least the first caution.
LEAST_CAUTION, FIRST_CAUTION, MOST_CAUTION = 1e-7, 1e-2, 0.3
# The energy after a jump, over that before: below the first it went well, and above the second it is undone.
WELL, BADLY = 0.5, 3.0
# ADMM then takes this many steps, and more each time. So it does if so many jumps have not halved its least.
FIRST_REST, LONGER, PATIENCE = 6, 1.2, 6


class Standing(NamedTuple):
    """How things stand after a spell."""

    residual: float
    energy: float
    """Σ ρ·(gap² + move²): the step's length in the norm in which ADMM never lengthens it."""
    lagrangian: float
    prediction: State | None


class Spells:
    """With no jumps. A spell lasts half as long as the residuals, at their last rate, will need."""

    caution: float | None = None

    def begin(self, tolerance: float) -> int:
        """The length of a run's first spell."""
        self._tolerance, self._steps, self._residual = tolerance, 1, math.inf
        return 1

    def follow(self, standing: Standing, ends: LinkEnds) -> int:
        return self.after(standing.residual)

    def after(self, residual: float) -> int:
        """The length of the next spell."""
        rate = math.log(self._residual / residual) / self._steps
        needed = math.log(residual / self._tolerance) / rate if rate > 0 < self._tolerance else math.inf
        self._steps = math.ceil(min(max(needed / 2, 1), 2 * self._steps, LONGEST_SPELL))
        self._residual = residual
        return self._steps


class Jumps:
    """Newton's method on ADMM's fixed point: jump to the prediction, then step once to find the limits active there.

    Far from the end those limits are the wrong ones, so jumps start short and lengthen as they succeed.
    """

    def __init__(self) -> None:
        self.caution, self._is_cold = FIRST_CAUTION, True

    def begin(self, tolerance: float) -> int:
        self._rest, self._least, self._waited = float(FIRST_REST), math.inf, 0
        self._before: tuple[float, State] | None = None
        steps, self._is_cold = FIRST_SPELL if self._is_cold else 1, False
        return steps

    def follow(self, standing: Standing, ends: LinkEnds) -> int:
        """Move the agents to where they go on from. Returns the length of the next spell."""
        energy = standing.energy
        self._least, self._waited = (energy, 0) if energy < WELL * self._least else (self._least, self._waited + 1)
        if self._before:
            change = energy / self._before[0]
            if not change < BADLY or self._waited > PATIENCE:
                return self._undo(ends, self._before[1])
            self.caution = min(
                max(
                    self.caution * (min(math.sqrt(change), 0.2) if change < WELL else 0.5 if change < 1 else 2.0),
                    LEAST_CAUTION,
                ),
                MOST_CAUTION,
            )
        self._before = energy, (ends.globals, ends.dual)
        ends.globals, ends.dual = cast(State, standing.prediction)
        return 1

    def _undo(self, ends: LinkEnds, state: State) -> int:
        (ends.globals, ends.dual), self._before, self._waited = state, None, 0
        self.caution = min(max(10 * self.caution, FIRST_CAUTION), MOST_CAUTION)
        steps, self._rest = int(self._rest), min(LONGER * self._rest, LONGEST_SPELL)
        return steps
