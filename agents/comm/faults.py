"""What goes wrong on a link: loss, delay and outages. Whatever carries a message asks here for its fate.

A fate depends only on the seed, the link and the time of sending, so it is the same on any number of ranks.
"""

import math
from dataclasses import dataclass
from random import Random
from typing import Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from agents.arrays import Array, Index, Mask

Agents = TypeVar("Agents", int, Index)
"""One end of one link, or of many."""
Share = TypeVar("Share", float, Array, covariant=True)
Count = TypeVar("Count", int, NDArray[np.uint64], covariant=True)


class Draws(Protocol, Generic[Share, Count]):
    """The random numbers of one message, as from `Random`, or of many at once, as from `RoundDraws`."""

    def random(self) -> Share: ...

    def randrange(self, stop: int, /) -> Count: ...


@dataclass(frozen=True)
class Outage:
    """Nothing passes between `agent` and `neighbour`, or any neighbour if that is None, from `start` to `end`."""

    agent: int
    neighbour: int | None
    start: int
    end: float

    def lasts_through(self, time: float) -> bool:
        return self.start <= time <= self.end

    def covers(self, one: Agents, other: Agents) -> bool | Mask:
        """Whether it is an outage of the link between these two."""
        has_agent = (one == self.agent) | (other == self.agent)
        if self.neighbour is None:
            return has_agent
        return has_agent & ((one == self.neighbour) | (other == self.neighbour))


@dataclass(frozen=True)
class Faults:
    """Times count iterations, or the steps of an online controller."""

    loss: float = 0.0
    max_delay: int = 0
    outages: tuple[Outage, ...] = ()
    seed: int = 0

    def __bool__(self) -> bool:
        return bool(self.loss or self.max_delay or self.outages)

    def cuts(self, time: float, one: Agents, other: Agents) -> bool | Mask:
        """Whether nothing passes between two neighbours. A cut also takes the messages that fall due during it."""
        is_cut: bool | Mask = self.loss == 1
        for outage in self.outages:
            if outage.lasts_through(time):
                is_cut = is_cut | outage.covers(one, other)
        return is_cut

    def loses(self, draws: Draws[Share, Count]) -> bool | Mask:
        """Whether a message is lost on a link that is not cut."""
        return draws.random() < self.loss

    def delay(self, draws: Draws[Share, Count]) -> Count:
        """How late a message arrives, if it does."""
        return draws.randrange(self.max_delay + 1)

    def draws(self, *message: object) -> Random:
        """For the one message that these values identify."""
        return Random(" ".join(map(str, (self.seed, *message))))

    def blocked_until(self, time: int) -> float:
        """The first time, from this one on, at which every link can carry a message."""
        free: float = time
        for outage in sorted(self.outages, key=lambda outage: outage.start):
            if outage.lasts_through(free):
                free = outage.end + 1
        return math.inf if self.loss == 1 else free


PERFECT = Faults()


class RoundDraws:
    """For the messages of a whole round. A hash of counters needs no generator, and no loop, for each link."""

    def __init__(self, seed: int, time: int, senders: Index, receivers: Index) -> None:
        seeds = _split_mix(np.full(len(senders), seed, np.uint64))
        links = (senders << 32 | receivers).astype(np.uint64)
        self._bits = _split_mix(_split_mix(seeds ^ links) + np.uint64(time))

    def random(self) -> Array:
        """Uniform in [0, 1), from as many of the 64 bits as a float holds."""
        return (self._bits >> np.uint64(64 - 53)) / 2.0**53

    def randrange(self, stop: int) -> NDArray[np.uint64]:
        return _split_mix(self._bits) % np.uint64(stop)


def _split_mix(x: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The SplitMix64 hash: uniform bits from a counter."""
    x = x + np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))
