"""How a round of messages travels: by index within a rank, in one packed buffer to each neighbouring rank."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from agents.arrays import Array, Index, Mask, spans
from agents.comm.tree import Tree


class Exchange:
    """A slot is one shared quantity at one end of a link. A rank's slots run by agent, then by link."""

    def __init__(self, tree: Tree, link_sizes: Sequence[Sequence[int]]) -> None:
        self.tree = tree
        ends = [(agent, neighbour) for agent in tree.hosted for neighbour in tree.neighbours(agent)]
        sizes = [size for sizes in link_sizes for size in sizes]
        self.ends: dict[tuple[int, int], slice] = dict(zip(ends, spans(sizes), strict=True))
        slot_ends = np.repeat(np.array(ends, dtype=np.intp).reshape(-1, 2), sizes, axis=0)
        self.agent: Index = slot_ends[:, 0]
        self.neighbour: Index = slot_ends[:, 1]
        self.is_parent: Mask = self.agent < self.neighbour
        self.position: Index = np.searchsorted(tree.hosted, self.agent)
        self._starts = np.searchsorted(self.position, np.arange(len(tree.hosted)))
        self._opposite = np.arange(sum(sizes))
        remote: dict[int, list[int]] = defaultdict(list)
        # A link is known by its child, so both ranks order a buffer the same way.
        for agent, neighbour in sorted(ends, key=max):
            own = self.ends[agent, neighbour]
            if other := self.ends.get((neighbour, agent)):
                self._opposite[own] = range(other.start, other.stop)
            else:
                remote[tree.rank_of[neighbour]].extend(range(own.start, own.stop))
        self._remote = {rank: np.array(slots, dtype=np.intp) for rank, slots in remote.items()}

    def trade(self, kind: str, outgoing: Array) -> Array:
        """Send each slot's column to the link's other end, and return the columns that came from there."""
        if self.tree.trace:
            for (agent, neighbour), slots in self.ends.items():
                self.tree.report(kind, agent, neighbour, outgoing[:, slots].copy())
        traffic = self.tree.traffic
        if kind == "consensus":
            traffic.messages += len(self.ends)
            traffic.message_bytes += outgoing.nbytes
        else:
            traffic.pass_messages += len(self.ends)
            traffic.pass_bytes += outgoing.nbytes
        # The senders' clocks go along. They belong to the simulator, and are not counted.
        incoming = self.opposite(np.vstack([outgoing, np.take(self.tree.clock, self.position)]))
        self.tree.clock = np.maximum(self.tree.clock, self.by_agent(incoming[-1] + 1)).astype(int).tolist()
        return incoming[:-1]

    def from_parents(self, kind: str, columns: Array) -> Array:
        """Each slot's column at the parent's end of its link. It is a pass, so no message is lost."""
        tree = self.tree
        heard = columns.copy()

        def step(agent: int, from_parent: Array) -> list[Array]:
            if agent:
                heard[:, self.ends[agent, tree.parent[agent]]] = from_parent
            return [columns[:, self.ends[agent, child]] for child in tree.children[agent]]

        tree.down(kind, step)
        return heard

    def opposite(self, columns: Array) -> Array:
        """Each slot's column at the link's other end. This is no message, so no agent may act on it."""
        incoming = columns.take(self._opposite, axis=1)
        buffers = {rank: columns.take(slots, axis=1) for rank, slots in self._remote.items()}
        for rank, buffer in self.tree.world.swap(buffers).items():
            incoming[:, self._remote[rank]] = buffer
        return incoming

    def by_agent(self, values: Array | Mask, combine: np.ufunc = np.maximum) -> Array:
        """Each hosted agent's slots combined into one number; 0 for an agent with no link."""
        return combine.reduceat(values, self._starts, dtype=float) if len(values) else np.zeros(1)
