"""Which rank hosts which agent."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate

# A hub with many small branches has no connected split that is even. Past this excess, balance comes first.
# From 1.075 to 1.3, case141, case533mt_hi and case1197 get the same balance and cut links on 2, 4 and 8 ranks.
WORST_IMBALANCE = 1.15
# With this many children, an agent takes twice the usual time. An estimate, which changes no result.
BUSY_HUB = 4


def workloads(parent: Sequence[int]) -> list[int]:
    children = Counter(parent)
    return [1 + children[agent] // BUSY_HUB for agent in range(len(parent))]


def place(parent: Sequence[int], ranks: int) -> list[int]:
    """The rank of each agent of a tree numbered depth first: connected groups, as even in work as the tree allows.

    Where they would be too uneven, each rank gets an equal run of the depth-first order: adjacent branches.
    """
    count = len(parent)
    work = workloads(parent)
    groups = min(ranks, count)
    even = max(-(-sum(work) // groups), *work)
    sizes = range(even, int(even * WORST_IMBALANCE) + 2)
    smallest = bisect_left(sizes, True, key=lambda size: len(group_heads(parent, work, size)) <= groups)
    if smallest == len(sizes):
        return _runs(work, groups)
    heads = group_heads(parent, work, sizes[smallest])
    heads.update([agent for agent in reversed(range(count)) if agent not in heads][: groups - len(heads)])
    rank_of = {head: rank for rank, head in enumerate(sorted(heads))}
    for agent in range(count):
        if agent not in heads:
            rank_of[agent] = rank_of[parent[agent]]
    return [rank_of[agent] for agent in range(count)]


def _runs(work: Sequence[int], groups: int) -> list[int]:
    """Equal shares of the work in order, with no rank passed over."""
    rank_of = [0]
    total = sum(work)
    for agent, before in enumerate(accumulate(work[:-1]), 1):
        rank_of.append(max(min(before * groups // total, rank_of[-1] + 1), groups - (len(work) - agent)))
    return rank_of


def group_heads(parent: Sequence[int], work: Sequence[int], size: int) -> set[int]:
    """The top agents of the fewest connected groups of at most `size`: from the leaves up, cut the largest branches."""
    heads = {0}
    branches: list[list[tuple[int, int]]] = [[] for _ in parent]
    for agent in reversed(range(len(parent))):
        held = work[agent] + sum(weight for weight, _ in branches[agent])
        for weight, child in sorted(branches[agent], reverse=True):
            if held > size:
                heads.add(child)
                held -= weight
        if agent:
            branches[parent[agent]].append((held, agent))
    return heads
