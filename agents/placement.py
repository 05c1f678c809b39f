"""Which rank hosts which agent."""

from bisect import bisect_left
from collections.abc import Sequence

# A hub with many small branches has no connected split that is even. Past this excess, balance comes first.
WORST_IMBALANCE = 1.15


def place(parent: Sequence[int], ranks: int) -> list[int]:
    """The rank of each agent of a tree numbered depth first: connected groups, as even as the tree allows.

    Where they would be too uneven, each rank gets an equal run of the depth-first order: adjacent branches.
    """
    count = len(parent)
    groups = min(ranks, count)
    even = -(-count // groups)
    sizes = range(even, int(even * WORST_IMBALANCE) + 2)
    smallest = bisect_left(sizes, True, key=lambda size: len(_heads(parent, size)) <= groups)
    if smallest == len(sizes):
        return [agent * groups // count for agent in range(count)]
    heads = _heads(parent, sizes[smallest])
    heads.update([agent for agent in reversed(range(count)) if agent not in heads][: groups - len(heads)])
    rank_of = {head: rank for rank, head in enumerate(sorted(heads))}
    for agent in range(count):
        if agent not in heads:
            rank_of[agent] = rank_of[parent[agent]]
    return [rank_of[agent] for agent in range(count)]


def _heads(parent: Sequence[int], size: int) -> set[int]:
    """The top agents of the fewest connected groups of at most `size`: from the leaves up, cut the largest branches."""
    heads = {0}
    branches: list[list[tuple[int, int]]] = [[] for _ in parent]
    for agent in reversed(range(len(parent))):
        held = 1 + sum(weight for weight, _ in branches[agent])
        for weight, child in sorted(branches[agent], reverse=True):
            if held > size:
                heads.add(child)
                held -= weight
        if agent:
            branches[parent[agent]].append((held, agent))
    return heads
