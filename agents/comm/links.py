"""Ways to live with a link: trust it, wait for what is missing, or go on with what is at hand."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from agents.arrays import Array, Mask
from agents.comm.channel import Channel
from agents.comm.exchange import Exchange
from agents.settings import ConsensusOptions

# A step's number is as wide as the message's other numbers, and at least this: neighbours are never two steps apart.
STEP_BITS = 2


@dataclass
class LinkEnds:
    """What an agent holds for each slot."""

    copy: Array
    globals: Array
    dual: Array
    penalty: Array

    @classmethod
    def at_zero(cls, penalty: Array) -> "LinkEnds":
        size = len(penalty)
        return cls(copy=np.zeros(size), globals=np.zeros(size), dual=np.zeros(size), penalty=penalty)

    def view(self, slots: slice) -> "LinkEnds":
        return LinkEnds(
            copy=self.copy[slots], globals=self.globals[slots], dual=self.dual[slots], penalty=self.penalty[slots]
        )

    @property
    def target(self) -> Array:
        return self.globals - self.dual / self.penalty


class Links:
    """Perfect links: every message arrives in its round.

    The agents work in batches. Each is of so many steps, and ends with a pass that reports their progress to all.
    """

    # The trial takes 487 iterations: 470 with 1.25, and 568 with 1.8.
    over_relaxation = 1.5
    checks_to_pass = 1
    """The residuals must be small after so many batches in a row."""

    def __init__(self, exchange: Exchange, rows: int) -> None:
        self._exchange = exchange
        self._rows = rows
        self.due: Mask = np.ones(len(exchange.tree.hosted), dtype=bool)
        """The agents that take a local step in the coming round."""
        self.adapts: Mask | bool = True
        """The slots whose penalty this end decides."""
        self.is_spoken: Mask | bool = True
        """The slots for which the last `carry` brought no silence."""
        self._last_heard = np.zeros((rows, len(exchange.agent)))

    def begin(self, steps: int) -> None:
        """Start a batch."""

    def carry(self, outgoing: Array, bits: Array | None = None) -> tuple[Array, Mask | bool]:
        """Trade one round of messages, a column for each slot. Returns the other ends', and which may now be used.

        With `bits`, the columns have these sizes, and a column of NaN is silence: it leaves the last one in place.
        """
        exchange = self._exchange
        if bits is None and not exchange.tree.hooks:
            return self._transmit(outgoing, bits)
        incoming, heard = self._transmit(
            exchange.hooked("send", "consensus", outgoing, self.due[exchange.position]), bits
        )
        self.is_spoken = ~np.isnan(incoming[0])
        incoming = exchange.hooked("receive", "consensus", incoming, heard)
        self._last_heard = np.where(heard & self.is_spoken, incoming, self._last_heard)
        return self._last_heard, heard

    def _transmit(self, outgoing: Array, bits: Array | None) -> tuple[Array, Mask | bool]:
        return self._exchange.trade("consensus", outgoing, bits), True

    def hear(self, ends: LinkEnds) -> tuple[Array, Mask | bool]:
        """`carry` for ADMM, whose messages are the copies."""
        incoming, heard = self.carry(ends.copy[None])
        return incoming[0], heard

    def steps_left(self) -> Array:
        """For each hosted agent, after as many rounds as the batch has steps, or more."""
        return np.zeros(len(self.due))


class ResendingLinks(Links):
    """Each message is sent again until it arrives, so all agents stay in the same step, as their own passes need."""

    def _transmit(self, outgoing: Array, bits: Array | None) -> tuple[Array, bool]:
        return self._exchange.trade_reliably("consensus", outgoing, cast(Array, bits)), True


class WaitingLinks(Links):
    """An agent resends its latest numbered step each round, and moves on when it has all its neighbours' same step.

    That gives the iterates of perfect links, only later. A neighbour can be one step behind, so a message holds two.
    Silence could not be told from loss, so a silent step still sends its number.
    """

    def __init__(self, exchange: Exchange, rows: int) -> None:
        super().__init__(exchange, rows)
        self._channel = Channel(exchange, 1 + 2 * rows)
        self._message = np.zeros((1 + 2 * rows, len(exchange.agent)))
        self._bits = np.zeros((2, len(exchange.agent)))
        """Of the latest step, and of the one before. The first message has room for two as well."""
        self._step = np.zeros(len(self.due))
        self._last_step = 0
        self._finished = self.due.copy()

    def begin(self, steps: int) -> None:
        self._last_step += steps
        self.due = self._finished.copy()

    def _transmit(self, outgoing: Array, bits: Array | None) -> tuple[Array, Mask]:
        position = self._exchange.position
        rows = self._rows
        self._step += self.due
        self._finished &= ~self.due
        step = self._step[position]
        begun = self.due[position]
        self._message[:, begun] = np.vstack([step, outgoing, self._message[1:-rows]])[:, begun]
        if bits is not None:
            self._bits[:, begun] = bits[begun], np.where(step > 1, self._bits[0], bits)[begun]
            bits = np.maximum(self._bits[0] / rows, STEP_BITS) + self._bits.sum(axis=0)
        incoming, _ = self._channel.carry(self._message, bits)
        their_step = incoming[0]
        latest = incoming[1:-rows]
        previous = incoming[-rows:]
        ready = ~self._finished
        ready[position[their_step < step]] = False
        self._finished |= ready
        self.due = self._finished & (self._step < self._last_step)
        return np.where(their_step == step, latest, previous), ready[position]

    def steps_left(self) -> Array:
        return self._last_step - self._step + ~self._finished


class StaleLinks(Links):
    """Agents step every round, with the last message that each link has brought."""

    # Each slot's residuals are from another moment, so once proves nothing.
    checks_to_pass = 2

    def __init__(self, exchange: Exchange, rows: int) -> None:
        super().__init__(exchange, rows)
        self._channel = Channel(exchange, rows)
        self._unheard = np.zeros(len(exchange.agent))

    def begin(self, steps: int) -> None:
        self._channel.outdate()
        self._unheard[:] = steps

    def _transmit(self, outgoing: Array, bits: Array | None) -> tuple[Array, Mask]:
        incoming, fresh = self._channel.carry(outgoing, bits)
        self._unheard -= fresh | self._channel.is_silent
        return incoming, fresh

    def steps_left(self) -> Array:
        return self._exchange.by_agent(np.maximum(self._unheard, 0.0))


class StaleAdmmLinks(StaleLinks):
    """Relaxed Peaceman–Rachford: a slot is updated whenever a message reaches it.

    A lost message would leave the two duals of plain ADMM unequal for ever. Here a message also carries its sender's
    target and penalty, from which the receiver works out the global value and its dual afresh, so no error can last.
    """

    # Less, as over-relaxation amplifies the echoes of late messages. Cautious: with a loss of 0.2 and delays up to 3,
    # case33bw-paper, case69-swell and case85-sag take 556 iterations in all, 488 with 1.1 and 390 with 1.4.
    over_relaxation = 1.2

    def __init__(self, exchange: Exchange) -> None:
        super().__init__(exchange, rows=3)
        self._is_parent = exchange.is_parent
        self._differs = np.zeros(len(exchange.agent), dtype=bool)

    def hear(self, ends: LinkEnds) -> tuple[Array, Mask | bool]:
        target = ends.target
        (copy, their_target, their_penalty), fresh = self.carry(np.array([ends.copy, target, ends.penalty]))
        # A hook may have made it negative.
        their_penalty = np.abs(their_penalty)
        # The child follows the parent's penalty. Where the two differ, targets are restated to keep their price.
        penalty = np.where(fresh & ~self._is_parent, their_penalty, ends.penalty)
        target = ends.copy + (target - ends.copy) * ends.penalty / penalty
        their_target = copy + (their_target - copy) * their_penalty / penalty
        ends.globals = np.where(fresh, (target + their_target) / 2, ends.globals)
        ends.dual = np.where(fresh, penalty * (their_target - target) / 2, ends.dual)
        ends.penalty = penalty
        # A batch ends with the same penalty at both ends, so its last step changes none.
        self.adapts = self._is_parent & (self._unheard > 0)
        self._differs = their_penalty != penalty
        return copy, fresh

    def steps_left(self) -> Array:
        return self._exchange.by_agent(np.maximum(self._unheard, self._differs))


def make_links(exchange: Exchange, options: ConsensusOptions, rows: int | None, keeps_in_step: bool) -> Links:
    """For messages of so many `rows`, or with None for our own ADMM's."""
    if not (exchange.tree.faults and exchange.ends):
        return Links(exchange, rows or 1)
    if options.use_stale:
        return StaleLinks(exchange, rows) if rows else StaleAdmmLinks(exchange)
    return (ResendingLinks if keeps_in_step else WaitingLinks)(exchange, rows or 1)
