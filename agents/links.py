"""Three ways to live with a link: trust it, wait for what is missing, or go on with what is at hand."""

from dataclasses import dataclass

import numpy as np

from agents.arrays import Array, Mask
from agents.channel import Channel
from agents.exchange import Exchange
from agents.settings import ConsensusOptions


@dataclass
class LinkEnds:
    """What an agent holds for each slot."""

    copy: Array
    globals: Array
    dual: Array
    penalty: Array

    @property
    def target(self) -> Array:
        return self.globals - self.dual / self.penalty


class Links:
    """Perfect links: every message arrives in its round.

    The agents work in spells. Each is of so many steps, and ends with a pass that tells all how things stand.
    """

    over_relaxation = 1.5
    calm_spells = 1
    """The residuals must be small after so many spells in a row."""

    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self.due: Mask = np.ones(len(exchange.tree.hosted), dtype=bool)
        """The agents that take a local step in the coming round."""
        self.adapts: Mask | bool = True
        """The slots whose penalty this end decides."""

    def begin(self, steps: int) -> None:
        """Start a spell."""

    def hear(self, ends: LinkEnds) -> tuple[Array, Mask | bool]:
        """Trade one round of messages. Returns the other ends' copies, and which slots may now be updated."""
        return self._exchange.trade("consensus", ends.copy[None])[0], True

    def steps_left(self) -> Array:
        """For each hosted agent, after as many rounds as the spell has steps, or more."""
        return np.zeros(len(self.due))


class WaitingLinks(Links):
    """An agent resends its latest numbered step each round, and moves on when it has all its neighbours' same step.

    That gives the iterates of perfect links, only later. A neighbour can be one step behind, so a message holds two.
    """

    def __init__(self, exchange: Exchange) -> None:
        super().__init__(exchange)
        self._channel, self._message = Channel(exchange, rows=3), np.zeros((3, len(exchange.agent)))
        self._step, self._last_step, self._finished = np.zeros(len(self.due)), 0, self.due.copy()

    def begin(self, steps: int) -> None:
        self._last_step += steps
        self.due = self._finished.copy()

    def hear(self, ends: LinkEnds) -> tuple[Array, Mask]:
        position = self._exchange.position
        self._step += self.due
        self._finished &= ~self.due
        step, begun = self._step[position], self.due[position]
        self._message[:, begun] = np.array([step, ends.copy, self._message[1]])[:, begun]
        (their_step, latest, previous), _ = self._channel.carry(self._message)
        ready = ~self._finished
        ready[position[their_step < step]] = False
        self._finished |= ready
        self.due = self._finished & (self._step < self._last_step)
        return np.where(their_step == step, latest, previous), ready[position]

    def steps_left(self) -> Array:
        return self._last_step - self._step + ~self._finished


class StaleLinks(Links):
    """Relaxed Peaceman–Rachford: agents step every round, and a slot is updated whenever a message reaches it.

    A lost message would leave the two duals of plain ADMM unequal for ever. Here a message also carries its sender's
    target and penalty, from which the receiver works out the global value and its dual afresh, so no error can last.
    """

    # Over-relaxation amplifies the echoes of late messages.
    over_relaxation = 1.2
    # Each slot's residuals are from another moment, so once proves nothing.
    calm_spells = 2

    def __init__(self, exchange: Exchange) -> None:
        super().__init__(exchange)
        self._channel, self._is_parent = Channel(exchange, rows=3), exchange.agent < exchange.neighbour
        self._unheard, self._differs = np.zeros(len(exchange.agent)), np.zeros(len(exchange.agent), dtype=bool)

    def begin(self, steps: int) -> None:
        self._channel.outdate()
        self._unheard[:] = steps

    def hear(self, ends: LinkEnds) -> tuple[Array, Mask]:
        target = ends.target
        (copy, their_target, their_penalty), fresh = self._channel.carry(np.array([ends.copy, target, ends.penalty]))
        # The child follows the parent's penalty. Where the two differ, targets are restated to keep their price.
        penalty = np.where(fresh & ~self._is_parent, their_penalty, ends.penalty)
        target = ends.copy + (target - ends.copy) * ends.penalty / penalty
        their_target = copy + (their_target - copy) * their_penalty / penalty
        ends.globals = np.where(fresh, (target + their_target) / 2, ends.globals)
        ends.dual = np.where(fresh, penalty * (their_target - target) / 2, ends.dual)
        ends.penalty = penalty
        self._unheard -= fresh
        # A spell ends with the same penalty at both ends, so its last step changes none.
        self.adapts, self._differs = self._is_parent & (self._unheard > 0), their_penalty != penalty
        return copy, fresh

    def steps_left(self) -> Array:
        return self._exchange.by_agent(np.maximum(self._unheard, self._differs))


def make_links(exchange: Exchange, options: ConsensusOptions) -> Links:
    if not (exchange.tree.faults and exchange.ends):
        return Links(exchange)
    return (StaleLinks if options.use_stale else WaitingLinks)(exchange)
