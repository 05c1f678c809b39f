"""An agent's share of a jump: block elimination of its children's links. `admm/prediction.py` gives the equations."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from agents.arrays import Array


class Subtree(NamedTuple):
    """What an agent knows on the way up."""

    parent_slots: int
    """How many of its slots belong to the link to its parent. They come first."""
    child_links: list[slice]
    """Where its children's links lie among its slots."""
    child_reflections: list[Array]
    """What each child will reflect, from (the reflection sent to it, 1)."""
    opposite_targets: Array
    """The present targets at the other ends of its links."""
    damping: float


class Eliminated(NamedTuple):
    """For each of an agent's slots, from (its targets on the link to its parent, 1)."""

    targets: Array
    reflections: Array


def eliminate_children(step: Array, subtree: Subtree) -> Eliminated:
    """`step` is the matrix that gives an agent's copies from (its targets, 1)."""
    size = len(step)
    own = subtree.parent_slots
    # The damped 2·copy − target, from (all its targets, 1).
    reflection = 2 * (1 - subtree.damping) * step
    reflection.flat[:: size + 2] -= 1 - subtree.damping
    reflection[:, -1] += subtree.damping * subtree.opposite_targets
    targets = np.eye(size, own + 1)
    if not subtree.child_links:
        return Eliminated(targets=targets, reflections=reflection)
    # What the children reflect in turn must equal its targets on their links.
    returned = np.zeros_like(reflection)
    for link, child in zip(subtree.child_links, subtree.child_reflections, strict=True):
        returned[link] = child[:, :-1].dot(reflection[link])
        returned[link, -1] += child[:, -1]
    known = [*range(own), size]
    targets[own:] = dgesv(np.eye(size - own) - returned[own:, own:-1], returned[own:, known])[2]
    return Eliminated(targets=targets, reflections=reflection[:, known] + reflection[:, own:-1].dot(targets[own:]))
