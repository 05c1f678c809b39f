"""Three ways to live with a link: trust it, wait for what is missing, or go on with what is at hand."""

import math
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
    """Perfect links: every message arrives in its round."""

    over_relaxation = 1.5

    def __init__(self, exchange: Exchange, options: ConsensusOptions) -> None:
        self._exchange, self._options = exchange, options
        self.due: Mask = np.ones(len(exchange.tree.hosted), dtype=bool)
        """The agents that take a local step in the coming round."""
        self.adapts: Mask | bool = True
        """The slots whose penalty this end decides."""

    def hear(self, ends: LinkEnds) -> tuple[Array, Mask | bool]:
        """Trade one round of messages. Returns the other ends' copies, and which slots may now be updated."""
        return self._exchange.trade("consensus", ends.copy[None])[0], True

    def confirm(self, within_tolerance: bool) -> bool:
        """Whether the run has converged, given whether every slot's latest residuals are small."""
        return within_tolerance

    def silent(self) -> list[tuple[int, int]]:
        """The links, as (parent, child), on which messages have stopped."""
        return []


class _ImperfectLinks(Links):
    def __init__(self, exchange: Exchange, options: ConsensusOptions) -> None:
        super().__init__(exchange, options)
        self._channel = Channel(exchange, options.faults, rows=3)
        self._world = exchange.tree.world

    def silent(self) -> list[tuple[int, int]]:
        # A long wait proves nothing on a slow or lossy link, so the simulator asks the channel.
        quiet = self._channel.down() | (self._options.faults.loss == 1)
        ends = np.sort([self._exchange.agent[quiet], self._exchange.neighbour[quiet]], axis=0)
        return sorted({(parent, child) for part in self._world.gather(ends.T.tolist()) for parent, child in part})


class WaitingLinks(_ImperfectLinks):
    """An agent resends its latest numbered step each round, and moves on when it has all its neighbours' same step.

    That gives the iterates of perfect links, only later. A neighbour can be one step behind, so a message holds two.
    """

    def __init__(self, exchange: Exchange, options: ConsensusOptions) -> None:
        super().__init__(exchange, options)
        self._step = np.zeros(len(self.due))
        self._finished = self.due.copy()
        self._message = np.zeros((3, len(exchange.agent)))
        self._last_step = math.inf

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
        return np.where(their_step == step, latest, previous), ready[position]

    def confirm(self, within_tolerance: bool) -> bool:
        """Residuals from different steps prove nothing, so the leaders pause until all have finished the same one."""
        own = [self._step.max(initial=0), -(self._step - ~self._finished).min(initial=math.inf)]
        latest_begun, least_finished = self._world.stack(np.array(own)).max(axis=0) * [1, -1]
        level = latest_begun == least_finished
        self._last_step = latest_begun if within_tolerance and not level else math.inf
        self.due = self._finished & (self._step < self._last_step)
        return within_tolerance and bool(level)


class StaleLinks(_ImperfectLinks):
    """Relaxed Peaceman–Rachford: agents step every round, and a slot is updated whenever a message reaches it.

    A lost message would leave the two duals of plain ADMM unequal for ever. Here a message also carries its sender's
    target and penalty, from which the receiver works out the global value and its dual afresh, so no error can last.
    """

    # Over-relaxation amplifies the echoes of late messages.
    over_relaxation = 1.2

    def __init__(self, exchange: Exchange, options: ConsensusOptions) -> None:
        super().__init__(exchange, options)
        self.adapts = self._is_parent = exchange.agent < exchange.neighbour
        self._calm_since = math.inf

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
        return copy, fresh

    def confirm(self, within_tolerance: bool) -> bool:
        """The residuals must stay small until every slot has heard a message sent after they became so."""
        self._calm_since = min(self._calm_since, self._exchange.tree.iteration) if within_tolerance else math.inf
        oldest = self._world.stack(np.array([self._channel.sent_in.min(initial=math.inf)])).min()
        converged = within_tolerance and bool(oldest > self._calm_since)
        if converged:
            self._calm_since = math.inf
        return converged


def make_links(exchange: Exchange, options: ConsensusOptions) -> Links:
    if not options.faults:
        return Links(exchange, options)
    return (StaleLinks if options.use_stale else WaitingLinks)(exchange, options)
