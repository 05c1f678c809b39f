"""Who neighbours whom, and passes of messages up and down that tree."""

import sys
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add, or_
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np

from agents.arrays import Array
from agents.comm.faults import PERFECT, Faults
from agents.comm.hooks import Hooks, flattened
from agents.comm.traffic import BYTES_PER_NUMBER, Traffic, combined, size_in_bytes
from agents.inspection import Message, Record
from agents.mpi.placement import place
from agents.mpi.ranks import World

T = TypeVar("T")
ALGORITHM_STREAM, HOOK_STREAM = 0, 1


class DeadLinkError(RuntimeError):
    """A pass must cross a link that does not return in time."""


Envelope: TypeAlias = tuple[Any, list[float] | None, int]
"""A message of a pass: its payload, any piggyback, and the least that the receiver's clock shows once it is there."""


class Tree:
    """Agents numbered depth first, so that agent 0 is the root and every parent comes before its children.

    Every rank of the world must host an agent.
    """

    def __init__(
        self,
        names: Sequence[Hashable],
        parent: Sequence[int],
        world: World,
        trace: Callable[[Message], None] | None = None,
        faults: Faults = PERFECT,
        hooks: Hooks | None = None,
    ) -> None:
        self.names = names
        self.parent = parent
        self.world = world
        self.trace = trace
        self.faults = faults
        self._has_faults = bool(faults)
        self.children: list[list[int]] = [[] for _ in parent]
        for agent in range(1, len(parent)):
            self.children[parent[agent]].append(agent)
        self.rank_of = place(parent, world.size)
        self.hosted = [agent for agent, rank in enumerate(self.rank_of) if rank == world.rank]
        self.position = {agent: position for position, agent in enumerate(self.hosted)}
        self.iteration = 0
        self.passes = 0
        self.traffic = Traffic()
        self.is_algorithms = False
        """Whether the passes of the moment are the algorithm's, and not for power flows or margins."""
        self.last_iteration = sys.maxsize
        self._pass_start = 1
        self._waited = 0
        """The iterations for which the present pass has waited for an outage to end."""
        self.on_pass: Callable[[int, str], None] = lambda *_: None
        self.clock = [0] * len(self.hosted)
        """Each hosted agent's Lamport clock."""
        self.heard: list[float] = []
        """What the numbers of the last `attach` came to."""
        self._piggybacks: dict[int, list[float]] = {}
        self._mailbox: dict[tuple[int, int], Envelope] = {}
        # Agents above another rank's go first on the way down and last on the way up, so that ranks work side by side.
        above_others = [rank != world.rank for rank in self.rank_of]
        for agent in reversed(range(1, len(parent))):
            above_others[parent[agent]] |= above_others[agent]
        self._downwards = sorted(self.hosted, key=lambda agent: not above_others[agent])
        self.records: list[Record] = []
        self.hooks, self._kind = hooks, ""
        if hooks:
            for agent in sorted(hooks.agents & self.position.keys()):
                hooks.install(agent, names[agent], self.generator(agent, HOOK_STREAM), partial(self.record, agent))

    def neighbours(self, agent: int) -> list[int]:
        """The order of an agent's links everywhere: its parent, if it has one, then its children."""
        return [self.parent[agent], *self.children[agent]] if agent else self.children[agent]

    def up(self, kind: str, step: Callable[[int, list[T]], T]) -> T | None:
        """From the leaves, each agent turns its children's messages into one for its parent.

        Returns what the root made, on the root's rank.
        """
        made = None
        self._begin_pass(kind)
        for agent in reversed(self._downwards):
            made = step(agent, [self._receive(child, agent) for child in self.children[agent]])
            if agent:
                self._send(kind, agent, self.parent[agent], made)
        self.world.flush()
        return made if self.hosted[0] == 0 else None

    def down(self, kind: str, step: Callable[[int, Any], Sequence[T]], start: T | None = None) -> None:
        """From the root, which is given `start`, each agent turns its parent's message into one for each child."""
        self._begin_pass(kind)
        for agent in self._downwards:
            messages = step(agent, self._receive(self.parent[agent], agent) if agent else start)
            for child, message in zip(self.children[agent], messages, strict=True):
                self._send(kind, agent, child, message)
        self.world.flush()
        if self._piggybacks:
            self.heard = self._decided(self._piggybacks)
            self._piggybacks = {}

    def attach(self, largest: Sequence[Array], totals: Sequence[Array] = ()) -> None:
        """Piggyback numbers, each with a value for every hosted agent, on the next pass up and the next down.

        `heard` then has the largest of each of the first, and the sum of each of the others.
        """
        self._maxima = len(largest)
        self._piggybacks = dict(zip(self.hosted, np.column_stack([*largest, *totals]).tolist(), strict=True))

    def agree(self, kind: str, largest: Sequence[Array], totals: Sequence[Array] = ()) -> list[float]:
        """`attach`, with passes of its own."""
        self.attach(largest, totals)
        self.up(kind, lambda *_: ())
        self.announce(kind, ())
        return self.heard

    def announce(self, kind: str, news: T | None) -> T:
        """Pass the root's news down to every agent."""
        told: dict[int, T] = {}

        def relay(agent: int, message: T) -> list[T]:
            told[agent] = message
            return [message] * len(self.children[agent])

        self.down(kind, relay, news)
        return self._decided(told)

    def pool(self, kind: str, own: Callable[[int], T], combine: Callable[[T, T], T]) -> T:
        """Combine one value per agent on the way up, and tell every agent the outcome on the way down."""
        return self.announce(kind, self.up(kind, lambda agent, below: reduce(combine, below, own(agent))))

    def cut_links(self) -> list[tuple[Hashable, Hashable]]:
        """The links, as (parent, child), that carry nothing now. For the report: it reads the plan of faults."""
        now = max(self.iteration, 1)
        links = sorted((parent, child) for child, parent in enumerate(self.parent) if child)
        return [(self.names[one], self.names[other]) for one, other in links if self.faults.cuts(now, one, other)]

    def total_traffic(self) -> Traffic:
        """Over all ranks, for the result."""
        return combined(self.world.gather(replace(self.traffic, exchanges=max(self.clock))))

    def report(self, kind: str, sender: int, receiver: int, payload: object, size: int) -> None:
        if self.trace:
            self.trace(Message(self.iteration, kind, self.names[sender], self.names[receiver], payload, size))

    def hooked(self, side: Literal["send", "receive"], kind: str, sender: int, receiver: int, payload: T) -> T:
        """As any hook at that end of the link leaves it."""
        agent = sender if side == "send" else receiver
        if not (self.hooks and agent in self.hooks.agents):
            return payload
        return self.hooks.apply(
            side, agent, Message(self.iteration, kind, self.names[sender], self.names[receiver], payload)
        )

    def generator(self, agent: int, stream: int) -> np.random.Generator:
        """An agent's own random numbers, which are the same on any rank."""
        return np.random.default_rng([self.faults.seed, agent, stream])

    def record(self, agent: int, name: str, value: float) -> None:
        self.records.append(Record(self.iteration, self.names[agent], str(name), float(value)))

    def resend_until_heard(self, kind: str, links: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
        """The attempts and the delay of one message from each of these senders to its receiver, all sent at once."""
        self._begin_pass(kind)
        return [self._fate(*link) if self._has_faults else (1, 0) for link in links]

    def _decided(self, heard: dict[int, T]) -> T:
        """The agents must all go the same way, so a decision that a hook has falsified is taken up by all."""
        if not self.hooks:
            return heard[self.hosted[0]]
        everywhere = reduce(or_, self.world.gather(heard))
        at_root, *below = (everywhere[agent] for agent in sorted(everywhere))
        return next((own for own in below if flattened(own).tobytes() != flattened(at_root).tobytes()), at_root)

    def _begin_pass(self, kind: str) -> None:
        """A pass crosses every link, so it waits for any outage to end. Time passes meanwhile."""
        self.passes, self._kind = self.passes + 1, kind
        self.on_pass(self.passes, kind)
        self._pass_start = max(self.iteration, 1)
        free = self.faults.blocked_until(self._pass_start) if self.faults and len(self.parent) > 1 else self._pass_start
        if free > max(self.last_iteration, self._pass_start):
            raise DeadLinkError
        self._waited = int(free) - self._pass_start
        self.iteration = int(free) if self._waited else self.iteration

    def _send(self, kind: str, sender: int, receiver: int, payload: object) -> None:
        piggyback = self._piggybacks.get(sender)
        if self.hooks:
            payload, piggyback = self.hooked("send", kind, sender, receiver, (payload, piggyback))
        attempts, delay = self._fate(sender, receiver) if self._has_faults else (1, 0)
        size = size_in_bytes(payload)
        if piggyback:
            size += BYTES_PER_NUMBER * len(piggyback)
        for _ in range(attempts if self.trace else 0):
            self.report(kind, sender, receiver, (payload, piggyback) if piggyback else payload, size)
        traffic = self.traffic
        traffic.pass_messages += attempts
        traffic.pass_bytes += attempts * size
        traffic.algorithm_bytes += attempts * size * self.is_algorithms
        envelope = payload, piggyback, self.clock[self.position[sender]] + attempts + delay
        if receiver in self.position:
            self._mailbox[sender, receiver] = envelope
        else:
            self.world.send(((sender, receiver), envelope), self.rank_of[receiver])

    def _fate(self, sender: int, receiver: int) -> tuple[int, int]:
        """The attempts that a message takes, and its delay. One that is lost is sent again, an exchange later."""
        faults = self.faults
        attempts = 1 + self._waited if faults.cuts(self._pass_start, sender, receiver) else 1
        draws = faults.draws(self.passes, sender, receiver)
        while faults.loses(draws):
            attempts += 1
        self.traffic.dropped_messages += attempts - 1
        return attempts, faults.delay(draws)

    def _receive(self, sender: int, receiver: int) -> Any:
        while not (envelope := self._mailbox.pop((sender, receiver), None)):
            link, arrived = self.world.receive(self.rank_of[sender])
            self._mailbox[link] = arrived
        payload, piggyback, arrival = envelope
        if self.hooks:
            payload, piggyback = self.hooked("receive", self._kind, sender, receiver, (payload, piggyback))
        position = self.position[receiver]
        self.clock[position] = max(self.clock[position], arrival)
        if piggyback:
            is_going_up = sender > receiver
            self._piggybacks[receiver] = (
                self._merge(self._piggybacks[receiver], piggyback) if is_going_up else piggyback
            )
        return payload

    def _merge(self, own: list[float], theirs: list[float]) -> list[float]:
        """Of two piggybacks, the maxima and then the sums."""
        split = self._maxima
        return [*map(max, own[:split], theirs), *map(add, own[split:], theirs[split:])]
