"""Consensus ADMM: local step, global average, dual update (Hassan et al., section III-B)."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from agents.admm.interior_point import CentralPath
from agents.admm.penalty import ResidualBalancing
from agents.admm.prediction import predict_targets
from agents.admm.schedule import BatchProgress, Jumps, NoJumps, State
from agents.arrays import Array
from agents.comm.links import LinkEnds
from agents.comm.tree import Tree
from agents.inspection import Iteration
from agents.iterative import LARGE_PENALTY, IterativeMethod
from agents.local.hosted_steps import HostedSteps
from agents.local.problem import LocalProblem
from agents.settings import ConsensusOptions

# With no natural scale to go by, ρ adapts within a thousandfold of 1.
LEAST_UNSCALED = 1e-3
# Of one agent: 40 MB. The root of the generated feeder of 100,000 buses would need gigabytes.
MOST_DENSE_ENTRIES = 5e6


class Consensus(IterativeMethod):
    def __init__(
        self, tree: Tree, problems: Sequence[LocalProblem], scales: Sequence[Array], options: ConsensusOptions
    ) -> None:
        super().__init__(tree, problems, scales, options)
        self._make_steps = partial(HostedSteps, [tree.names[a] for a in tree.hosted], fast_path=options.fast_path)
        self._steps = self._make_steps(problems)
        uses, unscaled = options.accelerations, np.ones(len(self._scale))
        self._first_penalty = options.penalty * (self._scale if uses.scaling else unscaled)
        least_penalty = self._scale if uses.scaling else LEAST_UNSCALED * unscaled
        self._balancing = ResidualBalancing(least_penalty) if uses.adaptation else None
        self._relaxation = uses.relaxation or self._links.over_relaxation
        self._schedule = Jumps(len(tree.names)) if uses.jumps else NoJumps()
        self.restart()
        self.pose(problems)

    def restart(self) -> None:
        self._ends = LinkEnds.at_zero(self._first_penalty)
        self._schedule.is_cold = True
        self._prediction: State | None = None

    def loosen(self) -> None:
        """Keep the global values and duals, but not the penalties that suited the last problem."""
        self._ends.penalty = self._first_penalty
        self._schedule.is_hard = False

    def pose(self, problems: Sequence[LocalProblem]) -> None:
        self._round += 1
        if not self._steps.fits(problems):
            self._steps = self._make_steps(problems)
        self._steps.pose(problems, self._ends.penalty)
        # A slot that has heard nothing of this problem is as far off as can be.
        self._residuals = np.ones((3, len(self._scale)))
        """For each slot: the primal residual, the dual one, and its term of the fixed-point residual."""
        self._gap = np.zeros(len(self._scale))
        if self._balancing:
            self._balancing.restart()

    def run(self, tolerance: float, last_iteration: int, observe: Callable[[Iteration], None]) -> bool:
        """Iterate until both residuals are within the tolerance, and say whether they are."""
        schedule = self._schedule
        passed = 0
        steps = schedule.begin(tolerance)
        while True:
            if schedule.takes_central_path and not self._fits_dense_matrices:
                schedule.forgo_central_path()
            if schedule.takes_central_path:
                if not self._follow_central_path(last_iteration, observe):
                    return False
                steps = 1
            if not (figures := self._batch(steps, last_iteration, observe)):
                return False
            residual, fixed_point_residual, lagrangian = figures
            progress = BatchProgress(residual, fixed_point_residual, lagrangian, self._prediction)
            passed = passed + 1 if progress.residual <= tolerance else 0
            if passed == self._links.checks_to_pass:
                self.optimal_cost = progress.lagrangian
                return True
            steps = 1 if passed else schedule.follow(progress, self._ends)
            if schedule.has_jumped and not passed:
                self._next_kind = "jump"

    def solution(self, position: int) -> dict[str, Array]:
        return self._steps.solution(position)

    @cached_property
    def _fits_dense_matrices(self) -> bool:
        """Whether every agent's problem does, as the central path needs."""
        (largest,) = self._tree.agree("newton", [self._steps.dense_entries()])
        return largest <= MOST_DENSE_ENTRIES

    def _follow_central_path(self, last_iteration: int, observe: Callable[[Iteration], None]) -> bool:
        """False if the iterations run out first."""
        tree = self._tree
        steps = self._steps
        steps.move_to(start := steps.free())
        self._ends.penalty = self._first_penalty
        steps.penalize(np.arange(len(tree.hosted)), self._first_penalty)
        with np.errstate(all="ignore"):
            path = CentralPath(self._exchange, steps.agents(), self._first_penalty, start, steps.costs())
            while not path.has_ended:
                if tree.iteration >= last_iteration:
                    return False
                tree.iteration += 1
                path.step()
                steps.move_to(start if path.is_lost else path.free)
                self._next_kind = "newton"
                observe(self._record(np.nan_to_num([np.abs(path.gaps), path.moves]), steps.sums()))
        if not path.is_lost:
            self._ends.globals, self._ends.dual = path.link_state()
            steps.expect(path.multipliers())
            self._next_kind = "jump"
        self._schedule.leave_central_path()
        return True

    def _check_progress(self) -> list[float]:
        tree = self._tree
        ends = self._ends
        by_agent = self._exchange.by_agent
        residual = by_agent(self._residuals[:2].max(axis=0))
        fixed_point_residual = by_agent(self._residuals[2], np.add)
        lagrangian = self._steps.costs() + by_agent(ends.dual * self._gap, np.add)
        tree.attach(largest=[self._links.steps_left(), residual], totals=[fixed_point_residual, lagrangian])
        if damping := self._schedule.damping:
            opposite_targets = ends.globals + ends.dual / ends.penalty
            own, opposite = predict_targets(tree, self._steps.eliminate, self._link_sizes, opposite_targets, damping)
            self._prediction = (own + opposite) / 2, ends.penalty * (opposite - own) / 2
        else:
            tree.announce("stopping", tree.up("stopping", lambda *_: ()))
        return tree.heard

    def _iterate(self) -> tuple[Array, Sequence[float]]:
        ends = self._ends
        penalty = self._ends.penalty
        ends.copy = self._steps.solve(ends.target, self._links.due)  # eq. 24
        theirs, heard = self._links.hear(ends)
        gap = (ends.copy - theirs) / 2
        move = (ends.copy + theirs) / 2 - ends.globals
        ends.globals = ends.globals + heard * self._relaxation * move  # eq. 26, 27
        ends.dual = ends.dual + heard * self._relaxation * ends.penalty * gap  # eq. 28 to 31

        dual_weight = np.maximum(ends.penalty / (LARGE_PENALTY * np.maximum(self._scale, np.abs(ends.dual))), 1.0)
        squared_step = ends.penalty * (gap**2 + move**2)
        np.copyto(self._residuals, np.abs([2 * gap, self._relaxation * move * dual_weight, squared_step]), where=heard)
        np.copyto(self._gap, gap, where=heard)
        if self._balancing:
            ends.penalty = self._balancing.adapt(ends.penalty, gap, move, heard & self._links.adapts)
        if ends.penalty is not penalty:
            self._steps.penalize(np.unique(self._exchange.position[ends.penalty != penalty]), ends.penalty)
        return self._residuals[:2], self._steps.sums()
