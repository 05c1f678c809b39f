"""What imperfect links do to messages: loss, delay and outages."""

import numpy as np
from numpy.typing import NDArray

from agents.arrays import Array, Mask
from agents.comm.exchange import Exchange


class Channel:
    """A message's fate depends only on the seed, its link and its round, so it is the same on any number of ranks."""

    def __init__(self, exchange: Exchange, rows: int) -> None:
        self._exchange, self._faults = exchange, (faults := exchange.tree.faults)
        receiver, sender = exchange.agent, exchange.neighbour
        seeds = _mix(np.full(len(sender), faults.seed, np.uint64))
        self._key = _mix(seeds ^ (sender << 32 | receiver).astype(np.uint64))
        self._cut = [
            ((receiver == o.agent) | (sender == o.agent))
            & (o.neighbour is None or (receiver == o.neighbour) | (sender == o.neighbour))
            for o in faults.outages
        ]
        self._first_slots = np.array([slots.start for slots in exchange.ends.values()], dtype=np.intp)
        # By round of arrival, modulo the longest delay. Row 0 is the round of sending, 0 for no message.
        self._under_way = np.zeros((faults.max_delay + 1, 1 + rows, len(sender)))
        self._latest = np.zeros((1 + rows, len(sender)))

    def outdate(self) -> None:
        """Whatever was sent up to now is no longer news when it arrives."""
        self._latest[0] = self._exchange.tree.iteration

    def _down(self) -> Mask:
        """The slots that an outage cuts off in this round."""
        down = np.zeros(len(self._key), dtype=bool)
        for outage, cut in zip(self._faults.outages, self._cut, strict=True):
            down |= cut & (outage.start <= self._exchange.tree.iteration <= outage.end)
        return down

    def carry(self, outgoing: Array) -> tuple[Array, Mask]:
        """Send this round's messages. Returns the latest that each slot has heard, and whether it came just now."""
        tree, faults = self._exchange.tree, self._faults
        now, slots = tree.iteration, np.arange(outgoing.shape[1])
        incoming = np.vstack([np.full(len(slots), now), self._exchange.trade("consensus", outgoing)])
        draw = _mix(self._key + np.uint64(now))
        down = self._down()
        kept = ~down & (draw >> np.uint64(11) >= faults.loss * 2.0**53)
        arrival = (now + _mix(draw) % np.uint64(faults.max_delay + 1)) % len(self._under_way)
        self._under_way[arrival[kept], :, slots[kept]] = incoming[:, kept].T

        arriving = self._under_way[now % len(self._under_way)]
        # An outage also takes the messages that fall due during it.
        lost = np.array([~kept, down & (arriving[0] > 0)])
        tree.traffic.dropped_messages += int(np.count_nonzero(lost[:, self._first_slots]))
        fresh = (arriving[0] > self._latest[0]) & ~down
        self._latest[:, fresh] = arriving[:, fresh]
        arriving[0] = 0
        return self._latest[1:], fresh


def _mix(x: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The SplitMix64 hash: uniform bits from a counter."""
    x = x + np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))
