"""Messages that are sent once, step by step. What is lost stays lost, and what is late comes in a later step."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from agents.arrays import Array
from agents.comm.faults import Faults
from agents.comm.traffic import Encoded, Traffic

Link = tuple[int, int]
"""The sender and the receiver."""


class Packet(NamedTuple):
    step: int
    """In which it was sent."""
    clock: int
    """The least that the receiver's Lamport clock shows once it has arrived."""
    message: Array


class BestEffortLinks:
    """A whole tree's links, in one process. Delays and outages count steps."""

    def __init__(self, parent: Sequence[int], faults: Faults) -> None:
        downwards = [(parent[child], child) for child in range(1, len(parent))]
        self._order = [(child, above) for above, child in reversed(downwards)] + downwards
        self._faults = faults
        self._clock = [0] * len(parent)
        self.traffic = Traffic()
        self._under_way: dict[tuple[int, Link], list[Packet]] = defaultdict(list)
        """By the step of arrival."""
        self._newest: dict[Link, int] = defaultdict(int)

    def sweep(
        self, step: int, send: Callable[[int, int], Encoded | None], deliver: Callable[[int, int, Array], None]
    ) -> None:
        """From the leaves up and back down, ask each sender for its message, and deliver what arrives in this step."""
        for link in self._order:
            is_cut = bool(self._faults.cuts(step, *link))
            if (sent := send(*link)) is not None:
                self._send(step, link, sent, is_cut)
            for message in self._receive(step, link, is_cut):
                deliver(*link, message)
        self.traffic.exchanges = max(self._clock)

    def _send(self, step: int, link: Link, message: Encoded, is_cut: bool) -> None:
        sender, _ = link
        self.traffic.messages += 1
        self.traffic.message_bytes += message.nbytes
        self.traffic.algorithm_bytes += message.nbytes
        due = step
        if faults := self._faults:
            draws = faults.draws(step, link)
            if is_cut or faults.loses(draws):
                self.traffic.dropped_messages += 1
                return
            due += faults.delay(draws)
        self._under_way[due, link].append(Packet(step=step, clock=self._clock[sender] + 1, message=message.values))

    def _receive(self, step: int, link: Link, is_cut: bool) -> Iterator[Array]:
        """The messages that fall due, but for those that a later one has overtaken."""
        _, receiver = link
        for packet in self._under_way.pop((step, link), []):
            if is_cut:
                self.traffic.dropped_messages += 1
            elif packet.step > self._newest[link]:
                self._newest[link] = packet.step
                self._clock[receiver] = max(self._clock[receiver], packet.clock)
                yield packet.message
