"""How a round of messages travels: by index within a rank, in one packed buffer to each neighbouring rank."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import compress
from typing import Literal

import numpy as np

from agents.arrays import Array, Index, Mask, owners, spans
from agents.comm.traffic import BYTES_PER_NUMBER
from agents.comm.tree import Tree


class Exchange:
    """A slot is one shared quantity at one end of a link. A rank's slots run by agent, then by link."""

    def __init__(self, tree: Tree, link_sizes: Sequence[Sequence[int]]) -> None:
        self.tree = tree
        ends = [(agent, neighbour) for agent in tree.hosted for neighbour in tree.neighbours(agent)]
        sizes = [size for sizes in link_sizes for size in sizes]
        self.ends: dict[tuple[int, int], slice] = dict(zip(ends, spans(sizes), strict=True))
        self._sizes, self._end_of_slot = np.array(sizes, dtype=np.intp), owners(sizes)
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

    def trade(self, kind: str, outgoing: Array, bits: Array | None = None) -> Array:
        """Send each slot's column to the link's other end, and return the columns that came from there.

        `bits` is the size of each column, if that is not the usual. A message of no bits is not sent.
        """
        sizes = self._message_bytes(outgoing, bits)
        return self._deliver(kind, outgoing, sizes, attempts=np.sign(sizes), delays=0)

    def trade_reliably(self, kind: str, outgoing: Array, bits: Array) -> Array:
        """Like the messages of a pass, each is sent again until it arrives."""
        sizes, fates = self._message_bytes(outgoing, bits), np.zeros((len(self.ends), 2), dtype=int)
        fates[sizes > 0] = np.reshape(self.tree.resend_until_heard(kind, list(compress(self.ends, sizes))), (-1, 2))
        return self._deliver(kind, outgoing, sizes, *fates.T)

    def hooked(self, side: Literal["send", "receive"], kind: str, columns: Array, is_new: Mask | bool = True) -> Array:
        """As the hosted agents' hooks leave these messages, of which they see only the new ones."""
        if not self.tree.hooks:
            return columns
        columns, is_message = columns.copy(), is_new & ~np.isnan(columns[0])
        for (agent, neighbour), slots in self.ends.items():
            if is_message[slots].any():
                link = (agent, neighbour) if side == "send" else (neighbour, agent)
                columns[:, slots] = self.tree.hooked(side, kind, *link, columns[:, slots])
        return columns

    def _message_bytes(self, outgoing: Array, bits: Array | None) -> Index:
        if bits is None:
            return BYTES_PER_NUMBER * len(outgoing) * self._sizes
        return np.ceil(np.bincount(self._end_of_slot, bits, len(self.ends)) / 8).astype(np.intp)

    def _deliver(self, kind: str, outgoing: Array, sizes: Index, attempts: Index, delays: Index | int) -> Array:
        """The last three have a value for each of the `ends`."""
        tree, traffic = self.tree, self.tree.traffic
        if tree.trace:
            for (link, slots), size, times in zip(self.ends.items(), sizes.tolist(), attempts.tolist(), strict=True):
                for _ in range(times):
                    tree.report(kind, *link, outgoing[:, slots].copy(), size)
        count, size = int(attempts.sum()), int(attempts @ sizes)
        traffic.algorithm_bytes += size
        if kind == "consensus":
            traffic.messages += count
            traffic.message_bytes += size
        else:
            traffic.pass_messages += count
            traffic.pass_bytes += size
        # The clocks go along. They belong to the simulator, and are not counted.
        taken = (attempts + delays)[self._end_of_slot]
        incoming = self.opposite(np.vstack([outgoing, (np.take(tree.clock, self.position) + taken) * (taken > 0)]))
        tree.clock = np.maximum(tree.clock, self.by_agent(incoming[-1])).astype(int).tolist()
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
