from collections import Counter

import networkx as nx
from hypothesis import given
from hypothesis import strategies as st

from agents.mpi.placement import place, workloads


@st.composite
def depth_first_trees(draw):
    parent, path = [-1], [0]
    for agent in range(1, draw(st.integers(1, 60))):
        path = path[: draw(st.integers(max(1, len(path) - 3), len(path)))]
        parent.append(path[-1])
        path.append(agent)
    return parent


@given(depth_first_trees(), st.integers(1, 70))
def test_groups_are_even_and_no_rank_idles_while_another_hosts_two(parent, ranks):
    work, sizes = workloads(parent), Counter()
    for rank, own in zip(place(parent, ranks), work, strict=True):
        sizes[rank] += own
    assert set(sizes) == set(range(min(ranks, len(parent))))
    assert max(sizes.values()) <= 1.15 * -(-sum(work) // ranks) + max(work)


def test_groups_are_connected_where_the_tree_allows():
    tree = nx.convert_node_labels_to_integers(nx.dfs_tree(nx.balanced_tree(2, 5), 0))
    parent = [-1] + [next(tree.predecessors(agent)) for agent in range(1, len(tree))]
    for ranks in (2, 4):
        rank_of = place(parent, ranks)
        for rank in range(ranks):
            assert nx.is_weakly_connected(tree.subgraph(agent for agent in tree if rank_of[agent] == rank))


def test_a_hub_counts_for_its_links():
    # With 20 children it weighs 1 + 20/4 = 6, of 26 in all.
    assert Counter(place([-1] + [0] * 20, 2)) == {0: 8, 1: 13}
