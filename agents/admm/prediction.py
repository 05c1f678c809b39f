"""Where the iterations would end if every agent's active limits stayed as they are.

Each agent's step is then affine, and so is the reflection 2·copy − target, which at the end equals the target at the
link's other end. On a tree, one pass up and one down solve those equations.

Active limits that do not fit together would send the answer far off. So each reflection leans by a share, the caution,
towards `stay`, the present target at the other end. The answer is then where about 1/caution steps would lead.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from agents.arrays import Array, join, spans
from agents.comm.tree import Tree


class Subtree(NamedTuple):
    """What an agent knows on the way up."""

    links: list[slice]
    """Where its children's links lie among its slots. The parent's come first, and number `own`."""
    own: int
    answers: list[Array]
    """What each child will reflect, from (the reflection sent to it, 1)."""
    stay: Array
    caution: float


def predict_targets(
    tree: Tree,
    fold: Callable[[int, Subtree], tuple[Array, Array]],
    link_sizes: Sequence[Sequence[int]],
    stay: Array,
    caution: float,
) -> tuple[Array, Array]:
    """The targets of the hosted slots and of those opposite.

    `fold` gives an agent's targets and its reflections, each from (its targets on the link to its parent, 1).
    """
    slots, links = spans([sum(sizes) for sizes in link_sizes]), [spans(sizes) for sizes in link_sizes]
    found: dict[int, Sequence[Array]] = {}

    def up(agent: int, answers: list[Array]) -> Array:
        position = tree.position[agent]
        own = link_sizes[position][0] if agent else 0
        found[agent] = fold(
            position, Subtree(links[position][bool(agent) :], own, answers, stay[slots[position]], caution)
        )
        return found[agent][1][:own]

    def down(agent: int, from_parent: Array) -> list[Array]:
        found[agent] = _, reflections = [rows[:, :-1].dot(from_parent) + rows[:, -1] for rows in found[agent]]
        return [reflections[link] for link in links[tree.position[agent]][bool(agent) :]]

    tree.up("prediction", up)
    tree.down("prediction", down, np.zeros(0))
    return join([found[agent][0] for agent in tree.hosted]), join([found[agent][1] for agent in tree.hosted])


def fold_step(step: Array, subtree: Subtree) -> tuple[Array, Array]:
    """`fold`, for the matrix that gives an agent's copies from (its targets, 1)."""
    (links, own, answers, stay, caution), size = subtree, len(step)
    reflection, targets = 2 * (1 - subtree.caution) * step, np.eye(size, subtree.own + 1)
    reflection.flat[:: size + 2] -= 1 - caution
    reflection[:, -1] += caution * stay
    if not answers:
        return targets, reflection
    below, known = np.zeros_like(reflection), [*range(own), size]
    for link, answer in zip(links, answers, strict=True):
        below[link] = answer[:, :-1].dot(reflection[link])
        below[link, -1] += answer[:, -1]
    targets[own:] = dgesv(np.eye(size - own) - below[own:, own:-1], below[own:, known])[2]
    return targets, reflection[:, known] + reflection[:, own:-1].dot(targets[own:])
