"""Where the iterations would end if every agent's active limits stayed as they are.

Each agent's step is then affine, and so is the reflection 2·copy − target, which at the end equals the target at the
link's other end. On a tree, one pass up and one down solve those equations.

Active limits that do not fit together would send the answer far off. So each reflection leans by a share, the damping,
towards the present target at the other end. The answer is then where about 1/damping steps would lead.
"""

from collections.abc import Callable, Sequence

import numpy as np

from agents.arrays import Array, join, spans
from agents.comm.tree import Tree
from agents.local.elimination import Eliminated, Subtree


def predict_targets(
    tree: Tree,
    eliminate: Callable[[int, Subtree], Eliminated],
    link_sizes: Sequence[Sequence[int]],
    opposite_targets: Array,
    damping: float,
) -> tuple[Array, Array]:
    """The targets of the hosted slots and of those opposite: by elimination upwards and substitution downwards."""
    slots = spans([sum(sizes) for sizes in link_sizes])
    child_links = {
        agent: spans(sizes)[1 if agent else 0 :] for agent, sizes in zip(tree.hosted, link_sizes, strict=True)
    }
    eliminated: dict[int, Eliminated] = {}
    targets: dict[int, Array] = {}
    reflections: dict[int, Array] = {}

    def up(agent: int, from_children: list[Array]) -> Array:
        position = tree.position[agent]
        subtree = Subtree(
            parent_slots=link_sizes[position][0] if agent else 0,
            child_links=child_links[agent],
            child_reflections=from_children,
            opposite_targets=opposite_targets[slots[position]],
            damping=damping,
        )
        eliminated[agent] = eliminate(position, subtree)
        return eliminated[agent].reflections[: subtree.parent_slots]

    def down(agent: int, from_parent: Array) -> list[Array]:
        rows = eliminated.pop(agent)
        targets[agent] = _substitute(rows.targets, from_parent)
        reflections[agent] = _substitute(rows.reflections, from_parent)
        return [reflections[agent][link] for link in child_links[agent]]

    tree.up("prediction", up)
    tree.down("prediction", down, np.zeros(0))
    return join([targets[agent] for agent in tree.hosted]), join([reflections[agent] for agent in tree.hosted])


def _substitute(rows: Array, values: Array) -> Array:
    """rows·(values, 1)."""
    return rows[:, :-1].dot(values) + rows[:, -1]
