"""What the agents do after each batch of steps. All hear the same figures, so all decide alike."""

import math
from typing import NamedTuple, cast

from agents.arrays import Array
from agents.batches import LONGEST_BATCH, BatchLengths
from agents.comm.links import LinkEnds

State = tuple[Array, Array]
"""The global values and the duals of the hosted slots."""

# After each value come the iterations with it halved and doubled, against 487, in the trial of `agents/__init__.py`.
# From a cold start, ADMM takes this many steps to find the limits that matter.
FIRST_BATCH = 12  # 656, 594
# A jump is worth about 1/damping steps. One that fails is tried again with at least the first damping.
FIRST_DAMPING = 1e-2  # 511, 516
MOST_DAMPING = 0.3  # 542, 591
LEAST_DAMPING = 1e-7  # No change. It keeps an exact jump from leaving a damping of 0, which means no jumps.
# The fixed-point residual after a jump, over that before: below the first it went well, above the second it is undone.
GOOD_RATIO = 0.5  # 556, 493
FAILED_RATIO = 3.0  # 513, 502
# Factors on the damping: at most the first after a good jump, and the others after one that gained, lost or failed.
AFTER_GOOD = 0.2  # 525, 526
AFTER_BETTER = 0.5  # 550, 598
AFTER_WORSE = 2.0  # 488, 497
AFTER_FAILED = 10.0  # 471, 615
# After a failure ADMM takes this many plain steps, and more each time.
FIRST_FALLBACK = 6  # 531, 651
FALLBACK_GROWTH = 1.2  # 471 with 1.1, 567 with 1.4
# So many jumps in a row that do not halve the least fixed-point residual also count as a failure.
PATIENCE = 6  # 478, 535
# After so many failures the agents take the central path, which costs some 100 passes. No study of MATPOWER's feeders
# in the benchmark has more than four. Among many agents one is enough: on ieee8500-rooftops, each takes
# the time of ten steps.
MOST_FAILURES, MANY_AGENTS = 5, 200


class BatchProgress(NamedTuple):
    """What all agents learn after a batch."""

    residual: float
    fixed_point_residual: float
    """Σ ρ·(gap² + move²): the step's squared length in the norm in which ADMM never lengthens it."""
    lagrangian: float
    prediction: State | None


class NoJumps(BatchLengths):
    """Plain ADMM, batch after batch."""

    damping: float | None = None
    is_cold = is_hard = has_jumped = takes_central_path = False

    def follow(self, progress: BatchProgress, ends: LinkEnds) -> int:
        return self.after(progress.residual)

    def leave_central_path(self) -> None:
        pass

    def forgo_central_path(self) -> None:
        pass


class Jumps:
    """Newton's method on ADMM's fixed point: jump to the prediction, then step once to find the limits active there.

    Far from the end those limits are the wrong ones, so jumps start short and lengthen as they succeed. Where they keep
    failing, the agents follow the central path instead, once for each problem.
    """

    def __init__(self, agents: int) -> None:
        self._most_failures = 1 if agents >= MANY_AGENTS else MOST_FAILURES
        self.is_cold = True
        self.is_hard = False
        """Whether a problem of these agents has needed the central path. The next ones start on it."""

    def begin(self, tolerance: float) -> int:
        self._fallback_steps = float(FIRST_FALLBACK)
        self._least = math.inf
        self._waited = 0
        self._before: tuple[float, State] | None = None
        self._failures = 0
        self.has_jumped = False
        self.takes_central_path = self.is_hard
        if self.is_cold:
            self.damping = FIRST_DAMPING
        steps = FIRST_BATCH if self.is_cold and not self.is_hard else 1
        self.is_cold = False
        return steps

    def leave_central_path(self) -> None:
        self.takes_central_path = False
        self.is_hard = True
        self._failures = self._most_failures
        self._least = math.inf
        self.damping = FIRST_DAMPING

    def forgo_central_path(self) -> None:
        self.takes_central_path = self.is_hard = False
        self._most_failures = 0

    def follow(self, progress: BatchProgress, ends: LinkEnds) -> int:
        """Move the agents to where they go on from. Returns the length of the next batch."""
        residual = progress.fixed_point_residual
        if residual < GOOD_RATIO * self._least:
            self._least = residual
            self._waited = 0
        else:
            self._waited += 1
        if self._before:
            residual_before, state_before = self._before
            ratio = residual / residual_before
            if not ratio < FAILED_RATIO or self._waited > PATIENCE:
                return self._undo(ends, state_before)
            if ratio < GOOD_RATIO:
                factor = min(math.sqrt(ratio), AFTER_GOOD)
            else:
                factor = AFTER_BETTER if ratio < 1 else AFTER_WORSE
            self.damping = min(max(self.damping * factor, LEAST_DAMPING), MOST_DAMPING)
        self._before = residual, (ends.globals, ends.dual)
        self.has_jumped = True
        ends.globals, ends.dual = cast(State, progress.prediction)
        return 1

    def _undo(self, ends: LinkEnds, state: State) -> int:
        ends.globals, ends.dual = state
        self._before = None
        self._waited = 0
        self.has_jumped = False
        self._failures += 1
        self.takes_central_path = self._failures == self._most_failures
        self.damping = min(max(AFTER_FAILED * self.damping, FIRST_DAMPING), MOST_DAMPING)
        steps = int(self._fallback_steps)
        self._fallback_steps = min(FALLBACK_GROWTH * self._fallback_steps, LONGEST_BATCH)
        return steps
