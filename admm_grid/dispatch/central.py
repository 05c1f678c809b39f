"""The central reference: the whole feeder's problem in one interior-point solve."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse

from admm_grid.arrays import Array, Index
from agents.arrays import join, spans
from agents.comm.tree import Tree
from agents.local.direct import TOLERANCE, minimize_within, solve_sparse
from agents.local.problem import AffineProblem, LocalProblem

Solution: TypeAlias = dict[str, Array]

# Of the limits that a trial solution passes, the worst so many for each area join the problem, and then twice as many.
LIMITS_AT_A_TIME = 100
NEAR, FAR = 1e-3, 1e-2


def solve_centrally(tree: Tree, problems: Sequence[LocalProblem], near: Sequence[Solution]) -> list[Solution]:
    """The optimal variables of each area. Solutions `near` them, if any, hint at the limits that matter."""
    near = near or [{}] * len(problems)
    if isinstance(problems[0], AffineProblem):
        x = _with_lazy_limits(problems, _links(tree, problems), join(list(map(_room, problems, near))))
    else:
        x = _with_equations(problems[0], near[0])
    pieces = zip(problems, spans([problem.size for problem in problems]), strict=True)
    return [{name: x[own][index] for name, index in problem.variables.items()} for problem, own in pieces]


def _with_equations(problem: LocalProblem, near: Solution) -> Array:
    """Limits that a solution nearby was far from are left out, unless the answer passes one."""
    curvature, before = 2 * problem.weight, join(list(near.values()))
    if len(before) == problem.size:
        is_far = (np.minimum(problem.upper - before, before - problem.lower) > FAR) & (problem.inverse_weight > 0)
        lower, upper = np.where(is_far, -np.inf, problem.lower), np.where(is_far, np.inf, problem.upper)
        x = solve_sparse(problem, curvature, problem.descent, lower, upper)
        if (x == x.clip(problem.lower, problem.upper))[is_far].all():
            return x
    return solve_sparse(problem, curvature, problem.descent, problem.lower, problem.upper)


def _links(tree: Tree, problems: Sequence[LocalProblem]) -> Index:
    """Two rows: the children's copies and their parents', among all areas' variables."""
    starts = [own.start for own in spans([problem.size for problem in problems])]

    def copies(agent: int, other: int) -> Index:
        return starts[agent] + problems[agent].shared[tree.neighbours(agent).index(other)]

    pairs = [[copies(child, parent), copies(parent, child)] for child, parent in enumerate(tree.parent) if child]
    return np.hstack([np.zeros((2, 0), dtype=np.intp), *pairs])


def _room(problem: LocalProblem, near: Solution) -> Array:
    """How far each variable was from its bounds. The free ones count as on them."""
    room = np.full(problem.size, np.inf)
    for name, index in problem.variables.items():
        if len(before := near.get(name, ())) == len(index):
            room[index] = np.minimum(problem.upper[index] - before, before - problem.lower[index])
    room[: problem.free] = -np.inf
    return room


def _with_lazy_limits(problems: Sequence[LocalProblem], links: Index, room: Array) -> Array:
    """Every row is dense within its area and few of them bind, so only those that a trial passes are imposed."""
    blocks, offsets = zip(*(problem.condense() for problem in problems), strict=True)
    weight, aim, price, lower, upper, inverse_weight = (
        join([getattr(problem, name) for problem in problems])
        for name in ("weight", "aim", "price", "lower", "upper", "inverse_weight")
    )
    hessians = [2 * problem.weight * block.T @ block for problem, block in zip(problems, blocks, strict=True)]
    # With a unit diagonal, the solver's absolute tolerances mean the same on any feeder. A copy may cost next to
    # nothing, and is no larger for that.
    diagonal = join([hessian.diagonal() for hessian in hessians])
    unit = sparse.diags_array(1 / np.sqrt(np.maximum(diagonal, np.median(diagonal[diagonal > 0]))))
    slope, offset = sparse.block_diag(list(map(sparse.csr_array, blocks)), format="csr") @ unit, join(offsets)
    hessian, gradient = unit @ sparse.block_diag(hessians) @ unit, (2 * weight * (offset - aim) + price) @ slope

    gaps = offset[links[1]] - offset[links[0]]
    slope = sparse.vstack([slope, slope[links[0]] - slope[links[1]]], format="csr")
    lower, upper = np.r_[lower - offset, gaps], np.r_[upper - offset, gaps]
    inverse_weight = np.pad(inverse_weight, (0, len(gaps)))
    length = np.maximum(np.sqrt(slope.power(2).sum(axis=1) + inverse_weight), TOLERANCE)
    # A row of one inverter's own variables costs next to nothing.
    imposed = (np.diff(slope.indptr) <= 2) | np.pad(room == -np.inf, (0, len(gaps)), constant_values=True)
    batch = LIMITS_AT_A_TIME * len(problems)
    tightest = np.argsort(np.where(imposed[: len(room)], np.inf, room))[:batch]
    imposed[tightest[room[tightest] < NEAR]] = True
    while True:
        rows = sparse.diags_array(1 / length[imposed]) @ slope[imposed]
        bounds = (side[imposed] for side in (lower / length, upper / length, inverse_weight / length**2))
        x = slope @ minimize_within(hessian, gradient, rows, *bounds)
        excess = np.where(imposed, 0.0, np.maximum(lower - x, x - upper))
        worst = np.argsort(-excess)[: min(batch, np.count_nonzero(excess > TOLERANCE))]
        if not len(worst):
            return x[: len(offset)] + offset
        imposed[worst], batch = True, 2 * batch
