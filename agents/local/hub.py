"""The step of an agent with very many links, in sparse matrices: dense ones would grow with the square of them."""

from typing import Any

import numpy as np
from scipy import sparse

from agents.arrays import Array
from agents.local.affine import KKT_TOLERANCE
from agents.local.direct import solve_sparse
from agents.local.elimination import Eliminated, Subtree
from agents.local.problem import AffineProblem, LocalProblem

# From this many free variables on, sparse matrices are the faster. On case1197, 50 is as quick and 200 is slower.
HUB_SIZE = 100
# Hard limits are soft here, by less than any tolerance sees. Then no set of them can contradict itself.
LEAST_INVERSE_WEIGHT = 1e-11
# Guesses before the interior-point solve. With 1 or 6, case1197 takes the same iterations, and no less time.
MOST_ACTIVE_SETS = 3
# An interior point this near to a limit is on it: a thousand times Clarabel's tolerance.
NEAR = 1e-8


def is_hub(problem: LocalProblem) -> bool:
    return problem.free > HUB_SIZE and not isinstance(problem, AffineProblem)


class Hub:
    """Solves the KKT equations for a guess at the active limits. An interior-point solve replaces a poor guess."""

    def __init__(self, problem: LocalProblem) -> None:
        self.shared = np.concatenate([np.arange(0), *problem.shared])
        self.variables, self._sides = np.zeros((2, problem.size))

    def pose(self, problem: LocalProblem, penalties: Array) -> None:
        self.problem = problem
        self._equations = problem.equations()
        self._penalty_weight = 1 / np.maximum(problem.inverse_weight, LEAST_INVERSE_WEIGHT)
        self._sides[np.isinf(self._active_bounds(self._sides))] = 0.0
        self.penalize(penalties)

    def penalize(self, penalties: Array) -> None:
        self._penalties = penalties
        self._factors = None
        self._curvature = 2 * self.problem.weight + np.bincount(self.shared, penalties, self.problem.size)

    def solve(self, targets: Array) -> None:
        problem = self.problem
        negative_gradient = self.problem.descent.copy()
        np.add.at(negative_gradient, self.shared, self._penalties * targets)
        if not self._pivot(negative_gradient):
            x = solve_sparse(problem, self._curvature, negative_gradient, problem.lower, problem.upper)
            self._sides = 1.0 * (x > problem.upper - NEAR) - (x < problem.lower + NEAR)
            self._factors = None
            if not self._pivot(negative_gradient):
                self.variables = x

    def move_to(self, free: Array) -> None:
        self.variables = self.problem.completed(free)

    def _pivot(self, negative_gradient: Array) -> bool:
        """Whether a few changes of the guess gave the solution."""
        problem = self.problem
        for _ in range(MOST_ACTIVE_SETS):
            self._factors = self._factors or self._factorize(sparse.diags_array(self._curvature))
            origin = self._active_bounds(self._sides)
            beyond = self._solve(
                self._factors,
                negative_gradient - self._curvature * origin,
                problem.right_side - self._equations @ origin,
            )
            self.variables = x = origin + beyond
            excess = np.where(self._sides, 0.0, x - x.clip(problem.lower, problem.upper))
            if (leaving := self._sides * beyond < 0).any():
                self._sides[leaving] = 0.0
            elif abs(excess[worst := np.abs(excess).argmax()]) > KKT_TOLERANCE:
                self._sides[worst] = np.sign(excess[worst])
            else:
                return True
            self._factors = None
        return False

    def eliminate(self, subtree: Subtree) -> Eliminated:
        """A child's target is slope·copy + offset, which goes into the KKT equations."""
        problem = self.problem
        own = subtree.parent_slots
        damping = subtree.damping
        count = len(self.shared)
        slopes: list[Any] = [np.zeros((own, own))]
        offsets = np.eye(count, own + 1)
        for link, child in zip(subtree.child_links, subtree.child_reflections, strict=True):
            gain = (1 - damping) * child[:, :-1]
            constant = child[:, -1] + damping * child[:, :-1] @ subtree.opposite_targets[link]
            solved = np.linalg.solve(np.eye(len(gain)) + gain, np.column_stack([2 * gain, constant]))
            slopes.append(solved[:, :-1])
            offsets[link, own] = solved[:, -1]
        slope = _block_diagonal(slopes)

        origin = self._active_bounds(self._sides)
        penalties = sparse.csr_array((self._penalties, (self.shared, np.arange(count))), (problem.size, count))
        hessian = sparse.diags_array(self._curvature) - penalties @ slope @ penalties.sign().T
        negative_gradient = penalties @ offsets
        negative_gradient[:, -1] = negative_gradient[:, -1] + problem.descent - hessian @ origin
        right = np.zeros((len(problem.right_side), own + 1))
        right[:, -1] = problem.right_side - self._equations @ origin
        copies = self._solve(self._factorize(hessian), negative_gradient, right)[self.shared]
        copies[:, -1] += origin[self.shared]

        targets = slope @ copies + offsets
        reflections = (1 - damping) * (2 * copies - targets)
        reflections[:, -1] += damping * subtree.opposite_targets
        return Eliminated(targets=targets, reflections=reflections)

    def _active_bounds(self, sides: Array) -> Array:
        """The unknowns are measured from here, so that the sign of a tiny excess is exact."""
        return np.select([sides > 0, sides < 0], [self.problem.upper, self.problem.lower])

    def _factorize(self, hessian: Any) -> Any:
        from scipy.sparse.linalg import splu

        # Each row is scaled to a diagonal of at most 1, or the pivots would follow the limits' penalty weights.
        size = self.problem.size
        penalty_weight = self._penalty_weight * np.abs(self._sides)
        scale = 1 / np.maximum(np.abs(hessian.diagonal() + penalty_weight), 1.0)
        # Assembled from its entries, which is several times faster than from sparse blocks.
        cost = hessian.tocoo()
        equations = self._equations.tocoo()
        diagonal = np.arange(size)
        rows = np.concatenate([cost.row, diagonal, equations.col, size + equations.row])
        columns = np.concatenate([cost.col, diagonal, size + equations.row, equations.col])
        values = np.concatenate([cost.data, penalty_weight, equations.data, equations.data])
        values *= np.pad(scale, (0, equations.shape[0]), constant_values=1.0)[rows]
        return scale, splu(sparse.csc_array((values, (rows, columns))))

    def _solve(self, factors: Any, negative_gradient: Array, right: Array) -> Array:
        scale, factor = factors
        return factor.solve(np.concatenate([(scale * negative_gradient.T).T, right]))[: self.problem.size]


def _block_diagonal(blocks: list[Array]) -> sparse.csr_array:
    """SciPy's own converts each block first, which takes longer than all the rest."""
    sizes = np.array([len(block) for block in blocks])
    first = np.repeat(np.cumsum(sizes) - sizes, sizes)
    widths = np.repeat(sizes, sizes)
    starts = np.r_[0, np.cumsum(widths)]
    columns = np.arange(starts[-1]) + np.repeat(first - starts[:-1], widths)
    return sparse.csr_array((np.concatenate(blocks, axis=None), columns, starts), (len(widths), len(widths)))
