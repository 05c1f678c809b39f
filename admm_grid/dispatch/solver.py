"""Solving the areas' problems, round after round: by the agents, who start warm, or centrally."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from admm_grid.arrays import Array
from admm_grid.dispatch.central import solve_centrally
from admm_grid.dispatch.outcome import DispatchInputs
from admm_grid.wording import listed
from agents.admm.consensus import Consensus
from agents.algorithms.runner import AlgorithmRunner
from agents.arrays import join
from agents.comm.tree import Tree
from agents.iterative import IterativeMethod
from agents.local.problem import LocalProblem

# Each step closer costs a few iterations and a pass, so the steps are small.
CLOSER = 0.7
MORE_ITERATIONS = "Raise solver.max_iterations."


class AreaSolver:
    def __init__(
        self, inputs: DispatchInputs, scales: Callable[[], Sequence[Array]], earlier: "AreaSolver | None"
    ) -> None:
        """With an `earlier` solver of the same areas, the agents go on from where that one left them."""
        self._inputs, self._scales = inputs, scales
        self._agents: IterativeMethod | None = earlier._agents if earlier else None
        if self._agents:
            self._agents.loosen()
        self._solutions: list[dict[str, Array]] = []
        self.optimal_cost = math.nan
        self.fixed_iterations: int | None = None
        """With it, the agents take so many iterations on each problem, and check nothing."""

    def solve(
        self, problems: Sequence[LocalProblem], tolerance: float, accept: Callable[[float], bool] = lambda _: True
    ) -> bool:
        """Whether a solution was found. The agents go on, ever more exactly, until `accept` passes what they have.

        `accept` is given their estimate of the optimal cost.
        """
        if self._inputs.solver.method == "central":
            self._solutions = solve_centrally(self._inputs.hosted.tree, problems, self._solutions)
            self.optimal_cost = sum(map(LocalProblem.cost, problems, self._solutions))
            return True
        with self._billed_to_the_algorithm():
            if self._agents is None:
                self._agents = self._start(problems)
            else:
                self._agents.pose(problems)
        while True:
            with self._billed_to_the_algorithm():
                agreed = self._run(self._agents, tolerance)
            self._solutions = [self._agents.solution(position) for position in range(len(problems))]
            self.optimal_cost = self._agents.optimal_cost
            if not (agreed and self.is_optimal) or accept(self.optimal_cost):
                return agreed
            tolerance *= CLOSER

    @property
    def is_optimal(self) -> bool:
        """False where the last solution is only a point at which the algorithm came to rest."""
        return not self._agents or self._agents.is_optimal

    def restart(self) -> None:
        """The next problem starts cold."""
        if self._agents:
            self._agents.restart()

    def values(self, variable: str) -> Array:
        """A variable of all the hosted areas, end to end."""
        return join([solution[variable] for solution in self._solutions])

    def failure(self) -> str:
        if self._agents and self._agents.has_diverged:
            table = self._inputs.solver.parameter_table
            return f"The agents' values grow without bound. Try other values in [solver.{table}]."
        advice = dead_links(self._inputs.hosted.tree) or MORE_ITERATIONS
        return f"The agents had not agreed after {self._inputs.solver.max_iterations} iterations. {advice}"

    def _run(self, agents: IterativeMethod, tolerance: float) -> bool:
        if self.fixed_iterations:
            agents.iterate(self.fixed_iterations, self._inputs.observe)
            return True
        return agents.run(tolerance, self._inputs.hosted.tree.last_iteration, self._inputs.observe)

    @contextmanager
    def _billed_to_the_algorithm(self) -> Iterator[None]:
        tree = self._inputs.hosted.tree
        tree.is_algorithms = True
        try:
            yield
        finally:
            tree.is_algorithms = False

    def _start(self, problems: Sequence[LocalProblem]) -> IterativeMethod:
        inputs, solver = self._inputs, self._inputs.solver
        common = inputs.hosted.tree, problems, self._scales(), inputs.options
        if inputs.algorithm:
            return AlgorithmRunner(*common, inputs.algorithm, getattr(solver, solver.parameter_table) or {})
        return Consensus(*common)


def dead_links(tree: Tree) -> str:
    links = [f"{parent}–{child}" for parent, child in tree.cut_links()]
    return f"No messages get through on {listed(links, 'link', 'links')}." if links else ""
