"""Who neighbours whom, and passes of messages up and down that tree."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeVar

from agents.inspection import Message
from agents.placement import place
from agents.ranks import World

T = TypeVar("T")


@dataclass
class Traffic:
    """Messages between agents, and their payload at 8 bytes a number. Passes are counted apart from the iterations."""

    messages: int = 0
    message_bytes: int = 0
    dropped_messages: int = 0
    pass_messages: int = 0
    pass_bytes: int = 0


class Tree:
    """Agents numbered depth first, so that agent 0 is the root and every parent comes before its children."""

    def __init__(
        self,
        names: Sequence[Hashable],
        parent: Sequence[int],
        world: World,
        trace: Callable[[Message], None] | None = None,
    ) -> None:
        self.names, self.parent, self.world, self.trace = names, parent, world, trace
        self.children: list[list[int]] = [[] for _ in parent]
        for agent in range(1, len(parent)):
            self.children[parent[agent]].append(agent)
        self.rank_of = place(parent, world.size)
        self.hosted = [agent for agent, rank in enumerate(self.rank_of) if rank == world.rank]
        self.iteration, self.traffic = 0, Traffic()
        self._mailbox: dict[tuple[int, int], Any] = {}
        # Agents above another rank's go first on the way down and last on the way up, so that ranks work side by side.
        above_others = [rank != world.rank for rank in self.rank_of]
        for agent in reversed(range(1, len(parent))):
            above_others[parent[agent]] |= above_others[agent]
        self._downwards = sorted(self.hosted, key=lambda agent: not above_others[agent])

    def neighbours(self, agent: int) -> list[int]:
        """The order of an agent's links everywhere: its parent, if it has one, then its children."""
        return [self.parent[agent], *self.children[agent]] if agent else self.children[agent]

    def up(self, kind: str, step: Callable[[int, list[T]], T]) -> T | None:
        """From the leaves, each agent turns its children's messages into one for its parent.

        Returns what the root made, on the root's rank.
        """
        made = None
        for agent in reversed(self._downwards):
            made = step(agent, [self._receive(child, agent) for child in self.children[agent]])
            if agent:
                self._send(kind, agent, self.parent[agent], made)
        self.world.flush()
        return made if self.hosted[:1] == [0] else None

    def down(self, kind: str, step: Callable[[int, Any], Sequence[T]], start: T | None = None) -> None:
        """From the root, which is given `start`, each agent turns its parent's message into one for each child."""
        for agent in self._downwards:
            messages = step(agent, self._receive(self.parent[agent], agent) if agent else start)
            for child, message in zip(self.children[agent], messages, strict=True):
                self._send(kind, agent, child, message)
        self.world.flush()

    def announce(self, kind: str, news: T | None) -> T:
        """Pass the root's news down to every agent."""

        def relay(agent: int, message: T) -> list[T]:
            return [message] * len(self.children[agent])

        self.down(kind, relay, news)
        # Spare ranks host no agent to hear it, but must take the same branches as the others.
        return self.world.gather(news)[0]  # type: ignore[return-value]

    def pool(self, kind: str, own: Callable[[int], T], combine: Callable[[T, T], T]) -> T:
        """Combine one value per agent on the way up, and tell every agent the outcome on the way down."""
        return self.announce(kind, self.up(kind, lambda agent, below: reduce(combine, below, own(agent))))

    def total_traffic(self) -> Traffic:
        return Traffic(*map(sum, zip(*self.world.gather(list(vars(self.traffic).values())), strict=True)))

    def report(self, kind: str, sender: int, receiver: int, payload: object) -> None:
        if self.trace:
            self.trace(Message(self.iteration, kind, self.names[sender], self.names[receiver], payload))

    def _send(self, kind: str, sender: int, receiver: int, payload: object) -> None:
        self.report(kind, sender, receiver, payload)
        self.traffic.pass_messages += 1
        self.traffic.pass_bytes += _size(payload)
        if self.rank_of[receiver] == self.world.rank:
            self._mailbox[sender, receiver] = payload
        else:
            self.world.send(((sender, receiver), payload), self.rank_of[receiver])

    def _receive(self, sender: int, receiver: int) -> Any:
        while (sender, receiver) not in self._mailbox:
            link, payload = self.world.receive(self.rank_of[sender])
            self._mailbox[link] = payload
        return self._mailbox.pop((sender, receiver))


def _size(payload: object) -> int:
    return sum(map(_size, payload)) if isinstance(payload, tuple | list) else getattr(payload, "nbytes", 8)
