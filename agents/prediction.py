"""A warm start: where the iterations would end for new data, if every agent's active limits stayed as they were.

Each agent's step is then affine, and so is the reflection 2·copy − target, which at the end equals the target at the
link's other end. On a tree, one pass up and one down solve those equations.
"""

from collections.abc import Sequence

import numpy as np

from agents.arrays import Array, join, spans
from agents.tree import Tree

# Active limits that no longer fit together leave the equations singular. Directions this weak are left alone.
WEAKEST = 1e-9


def predict_targets(tree: Tree, steps: Sequence[Array], link_sizes: Sequence[Sequence[int]]) -> tuple[Array, Array]:
    """The targets of the hosted slots and of those opposite. A step gives an agent's copies from (targets, 1)."""
    reflections = {agent: 2 * step - np.eye(*step.shape) for agent, step in zip(tree.hosted, steps, strict=True)}
    sizes = dict(zip(tree.hosted, link_sizes, strict=True))
    solved: dict[int, Array] = {}

    def up(agent: int, from_children: list[Array]) -> Array:
        """An agent tells its parent what it will reflect, as an affine function of its own target on that link."""
        reflection, own = reflections[agent], sizes[agent][0] if agent else 0
        below, known = np.zeros_like(reflection), [*range(own), len(reflection)]
        for link, answer in zip(spans(sizes[agent])[bool(agent) :], from_children, strict=True):
            below[link] = answer[:, :-1] @ reflection[link]
            below[link, -1] += answer[:, -1]
        system = np.eye(len(reflection) - own) - below[own:, own:-1]
        onward = np.linalg.lstsq(system, below[own:, known], rcond=WEAKEST)[0]
        solved[agent] = np.vstack([np.eye(own, own + 1), onward, np.eye(1, own + 1, own)])
        return reflection[:own] @ solved[agent]

    def down(agent: int, from_parent: Array | None) -> list[Array]:
        solved[agent] = solved[agent] @ np.append([] if from_parent is None else from_parent, 1.0)
        return [reflections[agent][link] @ solved[agent] for link in spans(sizes[agent])[bool(agent) :]]

    tree.up("prediction", up)
    tree.down("prediction", down)
    return join([solved[a][:-1] for a in tree.hosted]), join([reflections[a] @ solved[a] for a in tree.hosted])
