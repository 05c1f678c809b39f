"""A jump along the central path: Mehrotra's predictor–corrector method (Nocedal and Wright, section 16.6).

With hundreds of limits near binding, a guess at the active ones mostly fails. This needs no guess, and some 20 steps
whatever the size. Each limit is row·ξ − inverse_weight·λ + s = bound, with a slack s and a multiplier λ, and s·λ
goes to 0. It stops when their sum, the duality gap, is a small share of the cost. ADMM then judges the answer.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.admm.newton_system import NewtonSystem
from agents.arrays import Array, BlockDiagonal, join, owners, spans
from agents.comm.exchange import Exchange
from agents.local.agent import Agent

# The start lies this far inside every limit. Thirteen problems of 6 to 300 agents take 214 steps in all: 260 with a
# tenth of this and of the first gap, and 224 with ten times the gap.
FIRST_SLACK = 1e-2
# The duality gap at the start and at the end, as shares of the cost.
FIRST_GAP, LAST_GAP = 100.0, 1e-6
# A cost of about 0 is no scale.
LEAST_COST = 1e-6
# The share of the way to the nearest bound that a step may go. The textbook has 0.9 to 1.
TO_BOUNDARY = 0.95
# Hard limits are soft by this much, so that a range which is a single point has an interior.
LEAST_INVERSE_WEIGHT = 1e-11
# Only a guard: ADMM goes on from wherever the path was left.
MOST_STEPS = 100


class Direction(NamedTuple):
    free: Array
    slack: Array
    multiplier: Array
    target: Array


class CentralPath:
    """The hosted agents' vectors lie end to end. A row is one side of one limit."""

    def __init__(
        self, exchange: Exchange, agents: Sequence[Agent], penalties: Array, start: Array, costs: Array
    ) -> None:
        """It begins at the free variables `start`, where the agents have these `costs`."""
        self._exchange = exchange
        self._tree = tree = exchange.tree
        self._agents = agents
        self._penalties = penalties
        self._system = NewtonSystem(tree, agents, penalties)
        self._hessian = BlockDiagonal.of([agent.hessian for agent in agents])
        self._limits = BlockDiagonal.of([agent.limits for agent in agents])
        self._copies = BlockDiagonal.of([agent.copies for agent in agents])
        self._negative_gradient = join([agent.negative_gradient for agent in agents])
        self._offsets = join([agent.offset[agent.shared] for agent in agents])

        bounds = np.column_stack([join([agent.upper for agent in agents]), -join([agent.lower for agent in agents])])
        self._limit, is_lower = np.nonzero(np.isfinite(bounds))
        self._limit_count = len(bounds)
        self._side = 1.0 - 2 * is_lower
        self._bound = bounds[self._limit, is_lower]
        inverse_weight = join([agent.inverse_weight for agent in agents])[self._limit]
        self._inverse_weight = np.maximum(inverse_weight, LEAST_INVERSE_WEIGHT)
        self._owner = owners([len(agent.limited) for agent in agents])[self._limit]

        self.free = start
        self._slack = np.maximum(self._bound - self._rows(start), FIRST_SLACK)
        self.gaps = self._gaps_to_parents()
        """Each slot's copy, less that of the link's parent."""
        self._count, cost = tree.agree("newton", [], [self._sums(np.ones(len(self._slack))), np.abs(costs)])
        self._cost = max(cost, LEAST_COST)
        self._multiplier = FIRST_GAP * self._cost / max(self._count, 1) / self._slack
        self._steps = 0
        self.has_ended = False

    def step(self) -> None:
        """Six passes: for the predictor, for the corrector, and for the length of the step."""
        slack, multiplier, tree = self._slack, self._multiplier, self._tree
        self._divisor = divisor = slack + self._inverse_weight * multiplier
        excess = self._rows(self.free) - self._bound - self._inverse_weight * multiplier + slack
        change = multiplier * (excess - slack) / divisor
        descent = self._negative_gradient - self._hessian @ self.free - self._transposed(multiplier + change)
        descent -= self._copies.transposed_times(self._penalties * self.gaps)
        barrier = self._by_limit(multiplier / divisor)
        free, target = (column[:, 0] for column in self._system.predict(barrier, descent, self.gaps))
        affine = self._direction(free, target, change, excess)

        # How far to centre is known only after this pass, so the corrector's two terms are solved for apart.
        second_order = affine.slack * affine.multiplier
        tree.attach([self._blocking(affine)], [self._sums(slack * multiplier), self._sums(second_order)])
        terms = np.column_stack([1 / divisor, -second_order / divisor])
        frees, targets = self._system.correct(-self._transposed(terms))
        blocking, gap, curvature = tree.heard
        share = 1 / max(blocking, 1.0)
        centring = max(1 - share + share**2 * curvature / gap, 0.0) ** 3 if gap else 0.0
        mean = centring * gap / max(self._count, 1)
        free, target, change = (
            first + mean * both[:, 0] + both[:, 1]
            for first, both in ((free, frees), (target, targets), (change, terms))
        )
        self._move(self._direction(free, target, change, excess), gap, centring)

    def link_state(self) -> tuple[Array, Array]:
        """The global values and the duals after a whole last step. The parents' serve both ends, which must agree."""
        state = self._exchange.from_parents("newton", np.array([self._consensus, self._dual]))
        return state[0], np.where(self._exchange.is_parent, state[1], -state[1])

    def multipliers(self) -> list[Array]:
        """By agent, of the limits whose slack falls faster than their multiplier (Tapia's test); of the others, 0."""
        signed = self._by_limit(self._side * self._multiplier * self._is_active)
        return [signed[own] for own in spans([len(agent.limited) for agent in self._agents])]

    def _move(self, direction: Direction, gap: float, centring: float) -> None:
        (blocking,) = self._tree.agree("newton", [self._blocking(direction)])
        share = TO_BOUNDARY / max(blocking, TO_BOUNDARY)
        origin = self._copies @ self.free + self._offsets - self.gaps
        step = self._copies @ direction.free + self.gaps
        self._consensus = origin + step
        self._dual = self._penalties * (step - direction.target)
        self._is_active = direction.slack / self._slack < direction.multiplier / self._multiplier
        self.moves = share * np.abs(step)
        self.free = self.free + share * direction.free
        self._slack = self._slack + share * direction.slack
        self._multiplier = self._multiplier + share * direction.multiplier
        self.gaps = (1 - share) * self.gaps
        self._steps += 1
        left = gap * (1 - share * (1 - centring))
        self.is_lost = not np.isfinite(left + blocking)
        self.has_ended = self.is_lost or left <= LAST_GAP * self._cost or self._steps == MOST_STEPS

    def _direction(self, free: Array, target: Array, change: Array, excess: Array) -> Direction:
        """`change` is that of the multipliers if the free variables stayed."""
        rise = self._rows(free)
        multiplier = change + self._multiplier / self._divisor * rise
        return Direction(free, self._inverse_weight * multiplier - excess - rise, multiplier, target)

    def _blocking(self, direction: Direction) -> Array:
        """By agent, 1 over the longest step that keeps its slacks and multipliers positive."""
        blocking = np.zeros(len(self._agents))
        falls = -np.minimum(direction.slack / self._slack, direction.multiplier / self._multiplier)
        np.maximum.at(blocking, self._owner, np.nan_to_num(falls, nan=np.inf, posinf=np.inf))
        return blocking

    def _gaps_to_parents(self) -> Array:
        copies = self._copies @ self.free + self._offsets
        return copies - self._exchange.from_parents("newton", copies[None])[0]

    def _rows(self, free: Array) -> Array:
        return self._side * (self._limits @ free)[self._limit]

    def _transposed(self, by_row: Array) -> Array:
        if by_row.ndim > 1:
            return np.column_stack([self._transposed(column) for column in by_row.T])
        return self._limits.transposed_times(self._by_limit(self._side * by_row))

    def _by_limit(self, by_row: Array) -> Array:
        return np.bincount(self._limit, by_row, self._limit_count).astype(float)

    def _sums(self, by_row: Array) -> Array:
        return np.bincount(self._owner, by_row, len(self._agents)).astype(float)
