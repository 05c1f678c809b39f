"""An exchange over imperfect links: each round's messages arrive late or never, and the newest one counts."""

import numpy as np

from agents.arrays import Array, Mask
from agents.comm.exchange import Exchange
from agents.comm.faults import RoundDraws


class Channel:
    """Holds a message as a column for each slot. Row 0 is the round of sending, or 0 for no message."""

    def __init__(self, exchange: Exchange, rows: int) -> None:
        self._exchange = exchange
        self._first_slots = np.array([slots.start for slots in exchange.ends.values()], dtype=np.intp)
        self._latest = np.zeros((1 + rows, len(exchange.agent)))
        self._under_way = np.zeros((exchange.tree.faults.max_delay + 1, *self._latest.shape))
        """By round of arrival, modulo the longest delay."""
        self.is_silent = np.zeros(len(exchange.agent), dtype=bool)
        """The slots to which nothing was sent in the last round."""

    def outdate(self) -> None:
        """Whatever was sent up to now is no longer news when it arrives."""
        self._latest[0] = self._exchange.tree.iteration

    def carry(self, outgoing: Array, bits: Array | None = None) -> tuple[Array, Mask]:
        """Send this round's messages. Returns the latest that each slot has heard, and whether it came just now."""
        tree = self._exchange.tree
        faults = tree.faults
        now = tree.iteration
        senders = self._exchange.neighbour
        receivers = self._exchange.agent
        incoming = np.vstack([np.full(len(senders), now), self._exchange.trade("consensus", outgoing, bits)])
        self.is_silent = np.isnan(incoming[1]) & (bits is not None)

        draws = RoundDraws(faults.seed, now, senders, receivers)
        is_cut = np.full(len(senders), faults.cuts(now, senders, receivers))
        is_lost = is_cut | faults.loses(draws)
        arrival = (now + faults.delay(draws)) % len(self._under_way)
        kept = np.flatnonzero(~(is_lost | self.is_silent))
        self._under_way[arrival[kept], :, kept] = incoming[:, kept].T

        arriving = self._under_way[now % len(self._under_way)]
        dropped = np.array([is_lost & ~self.is_silent, is_cut & (arriving[0] > 0)])
        tree.traffic.dropped_messages += int(np.count_nonzero(dropped[:, self._first_slots]))
        fresh = (arriving[0] > self._latest[0]) & ~is_cut
        self._latest[:, fresh] = arriving[:, fresh]
        arriving[0] = 0
        return self._latest[1:], fresh
