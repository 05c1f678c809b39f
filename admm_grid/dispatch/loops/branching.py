"""Branch and bound (Land and Doig), for the whole positions of switches that the plan sets.

A node's optimum with continuous positions bounds the cost of all whole ones within it. A first dive rounds from the
source outwards, half of what is left at a time. Then the most promising node is followed down, again and again. It
stops when no node can gain a share `GAP`, or after a number of nodes that falls with the feeder's size, or when half
the iterations that were left are spent.
"""

import heapq
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from operator import add
from typing import NamedTuple, Protocol

import numpy as np

from admm_grid.arrays import Array
from admm_grid.dispatch.bounds import Limits, worst_by_agent
from admm_grid.dispatch.loops.sqp import Sqp
from admm_grid.dispatch.outcome import Dispatch

GAP = 1e-4
# Nodes times the feeder's voltages, and the most nodes. IEEE 123 gets 71, and the 8500-node feeder 2.
WORK, MOST_NODES = 20_000, 150
# Of each node: in squared voltage, and as a share of its cost.
TOLERANCE, COST_TOLERANCE, MOST_STEPS = 5e-5, 2e-5, 12
# A position this near to a whole one counts as on it. Rounding a tap by so much takes about half the tolerance.
WHOLE = 1.5e-3
# When the two ways of rounding are weighed, passing a limit costs at least this: the usual size of a multiplier.
LEAST_PRICE = 1.0


class Branchable(Protocol):
    travel: Array
    bounds: Array | None

    def within_bounds(self, positions: Array) -> Array: ...

    def move_costs(self, positions: Array) -> Array: ...


class Node(NamedTuple):
    bounds: Array
    plan: Dispatch
    cost: float
    multipliers: float
    fractional: list[int]
    """The numbers of the whole feeder's switches that lie between two positions, from the source outwards."""


class BranchAndBound:
    """All agents hear every node's figures, so all take the same branches."""

    def __init__(self, sqp: Sqp, lever: Branchable, limits: Limits) -> None:
        self._sqp, self._problem, self._lever, self._hosted = sqp, sqp.problem, lever, sqp.problem.inputs.hosted
        # Within its tolerance, a node's plan then keeps the true limits.
        self._limits = limits.widened(dict.fromkeys(("v_min", "v_max", "line"), np.array(-TOLERANCE)))
        self._inverse_weight = sqp.penalty.inverse_weight
        self._best: Node | None = None
        self._open: list[tuple[float, int, Array]] = []
        self._order, self._solved = count(), 0
        self._last_iteration = (self._hosted.tree.iteration + self._hosted.tree.last_iteration) // 2

    def search(self, guesses: Sequence[Array]) -> Array | None:
        """The best positions that it finds, the `guesses` among them. None if none keep the limits."""
        if root := self._solve(self._lever.travel):
            self._dive(root)
        for positions in guesses:
            self._solve(np.array([positions, positions]))
        budget = self._solved + min(WORK // self._problem.objective.bases.buses, MOST_NODES)
        if root and root.fractional:
            self._branch(root)
        while self._open and self._may_go_on(budget):
            bound, _, bounds = heapq.heappop(self._open)
            while bound < self._cutoff and (node := self._solve(bounds)) and node.fractional:
                bound, bounds = node.cost, self._branch(node, follows=True)
                if not self._may_go_on(budget):
                    break
        self._lever.bounds, self._sqp.penalty.inverse_weight = None, self._inverse_weight
        return self._best and np.round(self._best.plan.positions)

    def _may_go_on(self, budget: int) -> bool:
        if not self._best:
            return self._solved < MOST_NODES
        return self._solved < budget and self._hosted.tree.iteration < self._last_iteration

    @property
    def _cutoff(self) -> float:
        least = self._problem.objective.least
        return self._best.cost - GAP * (abs(self._best.cost) + least) if self._best else np.inf

    def _dive(self, root: Node) -> None:
        node: Node | None = root
        while node and node.fractional:
            half = node.fractional[: -(-len(node.fractional) // 2)]
            node = self._solve(
                np.where(np.isin(self._hosted.switch_numbers, half), self._rounded(node, half), node.bounds)
            )

    def _branch(self, node: Node, follows: bool = False) -> Array:
        """The bounds of the more promising child. The other one waits, and so does this unless it `follows` at once."""
        first, positions = node.fractional[:1], node.plan.positions
        is_first, (low, high) = np.isin(self._hosted.switch_numbers, first), node.bounds
        below = np.array([low, np.where(is_first, np.floor(positions), high)])
        above = np.array([np.where(is_first, np.ceil(positions), low), high])
        children = (above, below) if self._goes_up(node, first)[0] else (below, above)
        for bounds in children[follows:]:
            heapq.heappush(self._open, (node.cost, next(self._order), bounds))
        return children[0]

    def _rounded(self, node: Node, numbers: list[int]) -> Array:
        up = np.compress(self._goes_up(node, numbers), numbers)
        return np.floor(node.plan.positions) + np.isin(self._hosted.switch_numbers, up)

    def _goes_up(self, node: Node, numbers: list[int]) -> list[bool]:
        """For each of these switches alone, from a power flow with it rounded either way."""
        hosted, loop, now = self._hosted, self._problem.inputs.loop, node.plan.positions[:, None]
        is_moved = hosted.switch_numbers[:, None] == numbers
        positions = np.hstack([np.where(is_moved, side(now), now) for side in (np.floor, np.ceil)])
        pv, load = loop.forecast()
        pv, load = pv.repeat(2 * len(numbers), axis=1), load.repeat(2 * len(numbers), axis=1)
        rest = loop.operate(replace(node.plan.set_points, positions=positions), pv, load, tolerance=TOLERANCE / 100)
        with np.errstate(all="ignore"):
            cost = self._problem.objective.terms(hosted, rest.flow) + self._lever.move_costs(positions)
            columns = zip(rest.flow.squared_voltage().T, rest.flow.loading().T, strict=True)
            beyond = [worst_by_agent(hosted, self._limits.excess(*column)) for column in columns]
        passed, cost = np.split(np.array(hosted.tree.agree("switching", beyond, list(cost.T))), 2)
        down, up = np.split(np.where(rest.failed, np.inf, cost + max(node.multipliers, LEAST_PRICE) * passed), 2)
        return list(up < down)

    def _solve(self, bounds: Array) -> Node | None:
        """None if it cannot keep the limits, or cannot beat the best so far."""
        network, penalty = self._problem.network, self._sqp.penalty
        self._lever.bounds, penalty.inverse_weight = bounds, self._inverse_weight
        self._solved += 1
        network.hold(self._lever.within_bounds(network.positions))
        for _ in range(MOST_STEPS):
            plan, progress, is_optimal = self._sqp.step(self._limits, TOLERANCE, COST_TOLERANCE, TOLERANCE / 2)
            if progress is None:
                continue
            if progress.modelled_violation > TOLERANCE / 2 and penalty.has_failed(progress):
                return None
            if is_optimal and (progress.violation <= TOLERANCE / 2 or progress.cost >= self._cutoff):
                break
        if progress is None or progress.violation > TOLERANCE / 2:
            return None
        move_cost, fractional = self._hear(plan.positions)
        node = Node(bounds, plan, progress.cost + move_cost, progress.multipliers, fractional)
        if node.cost >= self._cutoff:
            return None
        self._best = self._best if fractional else node
        return node

    def _hear(self, positions: Array) -> tuple[float, list[int]]:
        """The cost of the moves, and which switches are fractional."""
        hosted, is_between = self._hosted, np.abs(positions - np.round(positions)) > WHOLE

        def own(agent: int) -> list[int]:
            rows = hosted.spans["switch"][agent]
            order = np.argsort(hosted.areas[agent].gear.home, stable=True)
            return list(hosted.switch_numbers[rows][order][is_between[rows][order]].tolist())

        hosted.tree.attach([], [self._lever.move_costs(positions[:, None])[:, 0]])
        fractional = hosted.tree.pool("switching", own, add)
        return hosted.tree.heard[0], fractional
