"""What regulators and switched capacitors add to the voltages' ranges, from many samples of a linear network.

An AC power flow of each sample, after each move of a switch, would take a hundred times as long.
"""

import numpy as np
from numpy.typing import NDArray

from admm_grid.arrays import Array
from admm_grid.control.switching import ControlQueue
from admm_grid.risk.closed_loop import ClosedLoop
from admm_grid.risk.margins import Rule, Span


def nudged(loop: ClosedLoop, positions: Array) -> Array:
    """A column for each switch of the whole feeder, with that one a step from its position."""
    return positions[:, None] + (loop.hosted.switch_numbers[:, None] == np.arange(loop.acting_switches))


def switch_moves(loop: ClosedLoop, start: Array, readings: Array, per_step: Array) -> Array:
    """How far each switch of the whole feeder moves in each sample, from the `readings` with none moved."""
    hosted, spans = loop.hosted, loop.hosted.spans["switch"]
    moves: NDArray[np.int8] = np.zeros((loop.acting_switches, readings.shape[1]), dtype=np.int8)
    queue = ControlQueue(hosted, start[:, None].repeat(readings.shape[1], axis=1))

    def own_moves(agent: int) -> NDArray[np.int8]:
        own = np.zeros_like(moves)
        own[hosted.switch_numbers[spans[agent]]] = (queue.positions - start[:, None])[spans[agent]]
        return own

    while queue.act(readings + per_step @ moves):
        moves = hosted.tree.pool("switching", own_moves, np.add)
    return moves.astype(np.float32)


def shifted_ends(errors: Array, added: Array, rule: Rule, width: Array) -> Span:
    """How far each end of a range moves. The same samples give both ranges, so most of their noise cancels."""
    (low, high), (new_low, new_high) = rule.span(errors, width), rule.span(errors + added, width)
    return new_low - low, new_high - high
