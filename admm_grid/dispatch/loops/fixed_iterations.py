"""A given number of iterations, during which nothing is sent but the algorithm's own messages.

Every agent can count, so it needs no pass to stop. Where an area can linearise again from its own answer alone, all
do so at the same, known iterations. Otherwise the first linearisation serves throughout.
"""

import numpy as np

from admm_grid.dispatch.bounds import Limits
from admm_grid.dispatch.loops.trust_region import LEAST_DAMPING
from admm_grid.dispatch.outcome import Dispatch
from admm_grid.dispatch.problem import FeederProblem

# Near the optimum each linearisation squares the error of the one before, so few are needed.
MOST_ROUNDS, SHORTEST_ROUND = 6, 10
# No agent learns how far the soft limits are passed, so they are stiff from the start.
INVERSE_WEIGHT = 1e-5


def iterate(problem: FeederProblem, limits: Limits, iterations: int) -> Dispatch:
    rounds = np.clip(iterations // SHORTEST_ROUND, 1, MOST_ROUNDS if problem.network.moves_in_silence else 1)
    *earlier, last = np.diff(np.linspace(0, iterations, rounds + 1).astype(int)).tolist()

    def answer(count: int) -> Dispatch:
        problem.solver.fixed_iterations = count
        return problem.answer(limits, INVERSE_WEIGHT, LEAST_DAMPING, 0.0)[1]

    for count in earlier:
        problem.network.advance(problem.solver, answer(count))
    return answer(last)
