"""Where the regulators and capacitors go through a run of steps, by waveform relaxation.

Each step starts where the last one left the switches, but solving one step at a time is slow. So a linear model of
the controls' readings predicts the whole course, and the steps on it are solved together. That corrects the model. It
stops when every step has been solved from where it really starts, so the course is that of solving them one by one.
"""

from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from admm_grid.arrays import Array, Complex, Index, Mask
from admm_grid.control.equilibrium import Equilibrium, SetPoints
from admm_grid.control.switching import requests
from admm_grid.powerflow.nodal import NodalFlow
from admm_grid.risk.closed_loop import ClosedLoop

Positions: TypeAlias = tuple[float, ...]

# The model looks so many steps ahead at a time; fewer take as long.
WINDOW = 48
# Of its controls in one step. It only predicts, so hunting may end anywhere.
MOST_ACTIONS = 12
# Of the flows that it is first made from. Its own error is as large.
MODEL_TOLERANCE = 1e-3


class Outlook(NamedTuple):
    """What the model's controls would do from some positions, in some steps."""

    start: Positions
    steps: range
    moves: Array
    acts: list[bool]


class SwitchCourse:
    """Batches have a column for each step."""

    def __init__(self, loop: ClosedLoop, set_points: SetPoints, pv: Array, load: Complex, start: Array) -> None:
        self._loop, self._set_points, self._pv, self._load = loop, set_points, pv, load
        self._first: Positions = tuple(start.tolist())
        self._known: list[dict[Positions, Positions]] = [{} for _ in pv.T]
        """For each step, where it ends from the starts that have been solved."""
        self._latest = loop.operate(replace(set_points, positions=start), pv, load, None, MODEL_TOLERANCE, False)
        """Only a start for the last flow of all the steps."""
        flow = self._latest.flow
        self._anchors, self._readings, self._failed = flow.positions.copy(), flow.readings(), self._latest.failed
        """Where the model is exact in each step, and what it has there."""
        self._outlook: Outlook | None = None

    def solve(self) -> Equilibrium:
        while True:
            course, quiet, moving = self._predict()
            if not (quiet or moving):
                set_points = replace(self._set_points, positions=course[:, 1:])
                return self._loop.operate(set_points, self._pv, self._load, self._latest, switching=False)
            if quiet:
                self._solve(np.array(quiet), course[:, quiet], switching=False)
            if moving:
                self._solve(np.array(moving), course[:, moving], switching=True)

    def _predict(self) -> tuple[Array, list[int], list[int]]:
        """The first start and every end; and the steps that only the model knows, as it finds them quiet or not."""
        course, quiet, moving, self._outlook = [self._first], list[int](), list[int](), None
        for step, known in enumerate(self._known):
            if not (end := known.get(course[-1])):
                end = course[-1]
                (moving if self._modelled_move(end, step) else quiet).append(step)
                for _ in range(MOST_ACTIONS):
                    if not (moved := self._modelled_move(end, step)):
                        break
                    end = moved
            course.append(end)
        return np.transpose(course), quiet, moving

    def _modelled_move(self, start: Positions, step: int) -> Positions | None:
        if not (self._outlook and self._outlook.start == start and step in self._outlook.steps):
            steps = range(step, min(step + WINDOW, len(self._known)))
            own, positions = np.s_[step : steps.stop], np.array(start)[:, None].repeat(len(steps), axis=1)
            readings = self._readings[:, own]
            if (away := positions - self._anchors[:, own]).any():
                readings = readings + self._slopes @ away
            moves = self._next_moves(positions, readings, self._failed[own])
            self._outlook = Outlook(start, steps, moves, list(map(any, moves.T.tolist())))
        _, steps, moves, acts = self._outlook
        return tuple((start + moves[:, step - steps.start]).tolist()) if acts[step - steps.start] else None

    def _next_moves(self, positions: Array, readings: Array, failed: Mask) -> Array:
        """Of the controls with the shortest delay."""
        asked = list(requests(self._loop.hosted.switches, positions, readings))
        steps = np.array([request.steps for request in asked])
        delays = np.where(steps != 0, [request.delay for request in asked], np.inf)
        return np.where((delays == delays.min(axis=0)) & ~failed, steps, 0.0)

    def _solve(self, steps: Index, starts: Array, switching: bool) -> None:
        """With the switches held, a step is known only if no control would act in it."""
        rest = self._operate(steps, starts, switching)
        ends, readings = rest.flow.positions, rest.flow.readings()
        self._anchors[:, steps], self._readings[:, steps], self._failed[steps] = ends, readings, rest.failed
        cast(NodalFlow, self._latest.flow).solution[:, steps] = cast(NodalFlow, rest.flow).solution
        is_known = [switching or not any(moves) for moves in self._next_moves(ends, readings, rest.failed).T.tolist()]
        for step, start, end in compress(
            zip(steps.tolist(), starts.T.tolist(), ends.T.tolist(), strict=True), is_known
        ):
            self._known[step][tuple(start)] = tuple(end)

    def _operate(self, steps: Index, starts: Array, switching: bool) -> Equilibrium:
        set_points = replace(self._set_points.of_samples(steps), positions=starts)
        return self._loop.operate(set_points, self._pv[:, steps], self._load[:, steps], switching=switching)

    @cached_property
    def _slopes(self) -> Array:
        """Of the readings by the positions, in a step of middling load."""
        first, highest = np.array(self._first), [switch.highest for switch in self._loop.hosted.switches]
        moves, step = (
            np.where(first < highest, 1.0, -1.0),
            np.argsort(self._load.real.sum(axis=0))[len(self._known) // 2],
        )
        starts = first[:, None] + np.pad(np.diag(moves), ((0, 0), (1, 0)))
        readings = self._operate(np.full(len(first) + 1, step), starts, switching=False).flow.readings()
        with np.errstate(all="ignore"):
            return np.nan_to_num((readings[:, 1:] - readings[:, :1]) / moves, posinf=0.0, neginf=0.0)
