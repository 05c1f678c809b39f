"""Runs any `Algorithm`, and judges it by the optimality conditions, not by its own word.

An agent's last solve shows the price at which it would choose its copies: the slope of the terms that it was given.
At the optimum the two ends of every link have equal copies and opposite prices.
"""

from collections.abc import Callable, Mapping, Sequence
from inspect import isgenerator, isgeneratorfunction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from agents.algorithms.area_agent import HostedAgent
from agents.algorithms.collectives import run_together
from agents.algorithms.messages import by_slot
from agents.algorithms.protocol import Algorithm, Elementwise
from agents.arrays import Array, join
from agents.batches import BatchLengths
from agents.comm.links import LinkEnds
from agents.comm.tree import Tree
from agents.errors import InputError, LocalSolveError
from agents.inspection import Iteration
from agents.iterative import LARGE_PENALTY, IterativeMethod
from agents.local.problem import LocalProblem
from agents.settings import ConsensusOptions
from agents.user_code import blame, instance

# Agents are at rest when no step of a batch moves them by more than a share of their residual: the first if their
# copies agree. If they do not, the duals may be climbing slowly towards the price of a limit, so it takes the second.
# Halving or doubling either changes no run of `atc`, `dual_ascent` or `enapp` on case33bw-paper.
AT_REST = 1e-2
STALLED = 1e-4
# Shared values are per unit, so no run comes back from a residual this large.
DIVERGED = 1e6


class SubtreeProgress(NamedTuple):
    """Over a subtree, the largest of the first four, and the sum of the last."""

    steps_left: float
    primal: float
    dual: float
    move: float
    lagrangian: float


class AlgorithmRunner(IterativeMethod):
    def __init__(
        self,
        tree: Tree,
        problems: Sequence[LocalProblem],
        scales: Sequence[Array],
        options: ConsensusOptions,
        algorithm: type[Algorithm],
        parameters: Mapping[str, float],
    ) -> None:
        has_passes = any(isgeneratorfunction(getattr(algorithm, name)) for name in ("start", "resume", "step", "hear"))
        super().__init__(tree, problems, scales, options, algorithm.message_rows, keeps_in_step=has_passes)
        self._algorithm = algorithm
        self._parameters = parameters
        self._options = options
        self._is_joined = issubclass(algorithm, Elementwise) and not tree.faults
        self.restart()
        self.pose(problems)

    def restart(self) -> None:
        exchange = self._exchange
        count = len(self._tree.hosted)
        self._ends = LinkEnds.at_zero(self._scale.copy())
        self._outgoing = np.zeros((self._algorithm.message_rows, len(self._scale)))
        self._bits = np.zeros(len(self._scale))
        self._last_terms = np.zeros((3, len(self._scale)))
        self._moves = np.zeros(len(self._scale))
        firsts = np.searchsorted(exchange.position, np.arange(count + 1)).tolist()
        self._agents = [
            HostedAgent(
                exchange,
                range(start, stop),
                slice(firsts[start], firsts[stop]),
                self._scale,
                self._ends,
                self._options.fast_path,
            )
            for start, stop in pairwise(range(0, count + 1, count if self._is_joined else 1))
        ]
        self._instances: dict[HostedAgent, Algorithm] = {}

    def loosen(self) -> None:
        """`resume` leaves that to the algorithm."""

    def pose(self, problems: Sequence[LocalProblem]) -> None:
        self._round += 1
        for agent in self._agents:
            agent.pose(problems)
        method = "resume" if self._instances else "start"
        for agent in self._agents if method == "start" else ():
            self._instances[agent] = self._call(agent, instance, self._algorithm, self._parameters)
        self._call_each(method, dict.fromkeys(self._agents, ()))

    def run(self, tolerance: float, last_iteration: int, observe: Callable[[Iteration], None]) -> bool:
        batches = BatchLengths()
        passed = 0
        steps = batches.begin(tolerance)
        while figures := self._batch(steps, last_iteration, observe):
            primal, dual, move, self.optimal_cost = map(float, figures)
            residual = max(primal, dual)
            self._moves = np.zeros(len(self._moves))
            at_rest = min(AT_REST * dual, tolerance) if primal <= tolerance else STALLED * residual
            self.is_optimal = residual <= tolerance
            self.has_diverged = not residual < DIVERGED
            passed = passed + 1 if self.is_optimal or move <= at_rest else 0
            if passed == self._links.checks_to_pass or self.has_diverged:
                return not self.has_diverged
            steps = 1 if self.is_optimal else batches.after(residual)
        return False

    def solution(self, position: int) -> dict[str, Array]:
        agent = self._agents[0 if self._is_joined else position]
        return agent.steps.solution(position - agent.positions.start)

    def _iterate(self) -> tuple[Array, Sequence[float]]:
        due = {agent: () for agent in self._agents if self._links.due[agent.positions.start]}
        for agent, message in zip(due, self._call_each("step", due), strict=True):
            sent = self._call(agent, by_slot, message, agent.links, len(self._outgoing), agent.size)
            self._outgoing[:, agent.slots], self._bits[agent.slots] = sent
            if not agent.has_solved:
                agent.repeat_last_solve()
        incoming, heard = self._links.carry(self._outgoing, self._bits)
        heard, messages = np.broadcast_to(heard, self._bits.shape), {}
        is_fresh = heard & self._links.is_spoken
        for agent in self._agents:
            agent.is_fresh = is_fresh[agent.slots].copy()
            if self._options.use_stale or heard[agent.slots].all():
                message = incoming[:, agent.slots].copy()
                messages[agent] = (message[0] if len(message) == 1 else message,)
        self._call_each("hear", messages)
        self._note_moves()
        priced = self._copies_and_prices()
        sums = np.sum([agent.steps.sums() for agent in self._agents], axis=0)
        return _residuals(priced, self._exchange.opposite(priced), self._scale), sums.tolist()

    def _check_progress(self) -> SubtreeProgress:
        tree = self._tree
        links = self._exchange.ends
        priced = self._copies_and_prices()
        moves = self._exchange.by_agent(self._moves)
        left = self._links.steps_left()
        costs = join([agent.steps.costs() for agent in self._agents])

        def step(agent: int, from_children: list[tuple[Array, SubtreeProgress]]) -> tuple[Array, SubtreeProgress]:
            position = tree.position[agent]
            parts = [
                SubtreeProgress(
                    steps_left=left[position], primal=0.0, dual=0.0, move=moves[position], lagrangian=costs[position]
                )
            ]
            for child, (theirs, below) in zip(tree.children[agent], from_children, strict=True):
                own = priced[:, links[agent, child]]
                scale = self._scale[links[agent, child]]
                priced_gap = (own[0] - theirs[0]) @ (own[1] - theirs[1]) / 2
                primal, dual = _residuals(own, theirs, scale).max(axis=1)
                parts += [
                    below,
                    SubtreeProgress(steps_left=0.0, primal=primal, dual=dual, move=0.0, lagrangian=priced_gap),
                ]
            upwards = priced[:, links[agent, tree.parent[agent]]] if agent else priced[:, :0]
            return upwards, SubtreeProgress._make([*np.max(parts, axis=0)[:-1], sum(own.lagrangian for own in parts)])

        at_root = tree.up("stopping", step)
        return tree.announce("stopping", at_root[1] if at_root else None)

    def _note_moves(self) -> None:
        """Keep each slot's longest step of this batch, in its copy or in its terms."""
        ends = self._ends
        terms = np.array([ends.copy, ends.globals, ends.dual])
        change = np.abs(terms - self._last_terms)
        self._last_terms = terms
        change[2] /= np.maximum(self._scale, np.abs(ends.dual))
        self._moves = np.maximum(self._moves, change.max(axis=0))

    def _copies_and_prices(self) -> Array:
        """Each slot's copy, and its price."""
        ends = self._ends
        return np.array([ends.copy, ends.dual + ends.penalty * (ends.copy - ends.globals)])

    def _call_each(self, method: str, arguments: Mapping[HostedAgent, tuple[Any, ...]]) -> list[Any]:
        """What each of these agents' method returns. If it yields, they are all the hosted agents."""
        answers = [
            self._call(agent, getattr(self._instances[agent], method), agent, *own) for agent, own in arguments.items()
        ]
        if not any(map(isgenerator, answers)):
            return answers
        if not isgeneratorfunction(getattr(self._algorithm, method)):
            raise InputError(f"{self._algorithm.__name__}: `{method}` returns a generator; write `yield from` in it.")
        return run_together(self._tree, answers, lambda position, *call: self._call(self._agents[position], *call))

    def _call(self, agent: HostedAgent, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except LocalSolveError:
            raise
        except (Exception, SystemExit) as error:
            place = f"{self._algorithm.__name__}, agent {agent.name}, round {max(self._tree.iteration, 1)}"
            raise blame(place, error) from error


def _residuals(own: Array, theirs: Array, scale: Array) -> Array:
    """How far two ends' copies are from equal, and their prices from opposite."""
    size = np.maximum(scale, np.abs(own[1] - theirs[1]) / 2)
    return np.abs([own[0] - theirs[0], (own[1] + theirs[1]) / (LARGE_PENALTY * size)])
