"""The step of an agent with very many links, in sparse matrices: dense ones would grow with the square of them."""

from typing import Any

import numpy as np
from scipy import sparse

from agents.admm.prediction import Subtree
from agents.arrays import Array
from agents.local.affine import KKT_TOLERANCE
from agents.local.direct import solve_sparse
from agents.local.problem import AffineProblem, LocalProblem

# From this many free variables on, sparse matrices are the faster.
HUB_SIZE = 100
# Firm limits give this much here, which no tolerance sees. Then no set of them can contradict itself.
FIRM_GIVE = 1e-11
MOST_GUESSES = 3
# An interior point this near to a limit is on it.
NEAR = 1e-8


def is_hub(problem: LocalProblem) -> bool:
    return problem.free > HUB_SIZE and not isinstance(problem, AffineProblem)


class Hub:
    """Solves the KKT equations for a guess at the active limits. An interior-point solve mends a poor guess."""

    def __init__(self, problem: LocalProblem) -> None:
        self.shared = np.concatenate([np.arange(0), *problem.shared])
        self.variables, self._sides = np.zeros((2, problem.size))

    def pose(self, problem: LocalProblem, penalties: Array) -> None:
        self.problem, self._equations = problem, problem.equations()
        self._stiffness = 1 / np.maximum(problem.inverse_weight, FIRM_GIVE)
        self._sides[np.isinf(self._held_at(self._sides))] = 0.0
        self.penalize(penalties)

    def penalize(self, penalties: Array) -> None:
        self._penalties, self._factors = penalties, None
        self._curvature = 2 * self.problem.weight + np.bincount(self.shared, penalties, self.problem.size)

    def solve(self, targets: Array) -> None:
        problem, descent = self.problem, self.problem.descent.copy()
        np.add.at(descent, self.shared, self._penalties * targets)
        if not self._pivot(descent):
            x = solve_sparse(problem, self._curvature, descent, problem.lower, problem.upper)
            self._sides, self._factors = 1.0 * (x > problem.upper - NEAR) - (x < problem.lower + NEAR), None
            if not self._pivot(descent):
                self.variables = x

    def _pivot(self, descent: Array) -> bool:
        """Whether a few changes of the guess gave the solution."""
        problem = self.problem
        for _ in range(MOST_GUESSES):
            self._factors = self._factors or self._factorize(sparse.diags_array(self._curvature))
            held = self._held_at(self._sides)
            beyond = self._solve(
                self._factors, descent - self._curvature * held, problem.right_side - self._equations @ held
            )
            self.variables = x = held + beyond
            excess = np.where(self._sides, 0.0, x - x.clip(problem.lower, problem.upper))
            if (leaving := self._sides * beyond < 0).any():
                self._sides[leaving] = 0.0
            elif abs(excess[worst := np.abs(excess).argmax()]) > KKT_TOLERANCE:
                self._sides[worst] = np.sign(excess[worst])
            else:
                return True
            self._factors = None
        return False

    def fold(self, subtree: Subtree) -> tuple[Array, Array]:
        """A child's target is slope·copy + offset, which goes into the KKT equations."""
        (links, own, answers, stay, caution), count, size = subtree, len(self.shared), self.problem.size
        slopes, offsets = list[Any]([np.zeros((own, own))]), np.eye(count, own + 1)
        for link, answer in zip(links, answers, strict=True):
            echo = (1 - caution) * answer[:, :-1]
            known = np.column_stack([2 * echo, answer[:, -1] + caution * answer[:, :-1] @ stay[link]])
            solved = np.linalg.solve(np.eye(len(echo)) + echo, known)
            slopes.append(solved[:, :-1])
            offsets[link, own] = solved[:, -1]
        slope, held = _block_diagonal(slopes), self._held_at(self._sides)
        pull = sparse.csr_array((self._penalties, (self.shared, np.arange(count))), (size, count))
        hessian = sparse.diags_array(self._curvature) - pull @ slope @ pull.sign().T
        descent, right = pull @ offsets, np.zeros((len(self.problem.right_side), own + 1))
        descent[:, -1], right[:, -1] = (
            descent[:, -1] + self.problem.descent - hessian @ held,
            self.problem.right_side - self._equations @ held,
        )
        copies = self._solve(self._factorize(hessian), descent, right)[self.shared]
        copies[:, -1] += held[self.shared]
        targets = slope @ copies + offsets
        reflections = (1 - caution) * (2 * copies - targets)
        reflections[:, -1] += caution * stay
        return targets, reflections

    def _held_at(self, sides: Array) -> Array:
        """The unknowns are measured from here, so that the sign of a tiny excess is exact."""
        return np.select([sides > 0, sides < 0], [self.problem.upper, self.problem.lower])

    def _factorize(self, hessian: Any) -> Any:
        from scipy.sparse.linalg import splu

        # Each row is scaled to a diagonal of at most 1, or the pivots would follow the limits' stiffness.
        size, stiffness = self.problem.size, self._stiffness * np.abs(self._sides)
        scale = 1 / np.maximum(np.abs(hessian.diagonal() + stiffness), 1.0)
        # Assembled from its entries, which is several times faster than from sparse blocks.
        cost, equations, diagonal = hessian.tocoo(), self._equations.tocoo(), np.arange(size)
        rows = np.concatenate([cost.row, diagonal, equations.col, size + equations.row])
        columns = np.concatenate([cost.col, diagonal, size + equations.row, equations.col])
        values = np.concatenate([cost.data, stiffness, equations.data, equations.data])
        values *= np.pad(scale, (0, equations.shape[0]), constant_values=1.0)[rows]
        return scale, splu(sparse.csc_array((values, (rows, columns))))

    def _solve(self, factors: Any, descent: Array, right: Array) -> Array:
        scale, factor = factors
        return factor.solve(np.concatenate([(scale * descent.T).T, right]))[: self.problem.size]


def _block_diagonal(blocks: list[Array]) -> sparse.csr_array:
    """SciPy's own converts each block first, which takes longer than all the rest."""
    sizes = np.array([len(block) for block in blocks])
    first, widths = np.repeat(np.cumsum(sizes) - sizes, sizes), np.repeat(sizes, sizes)
    starts = np.r_[0, np.cumsum(widths)]
    columns = np.arange(starts[-1]) + np.repeat(first - starts[:-1], widths)
    return sparse.csr_array((np.concatenate(blocks, axis=None), columns, starts), (len(widths), len(widths)))
