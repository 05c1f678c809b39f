"""Quantiles of the voltages where inverters clip, without an AC power flow of every sample.

Each sample's injections are exact, with caps and ratings. A linear network turns them into voltages, and the few
samples that did go through the AC network correct each voltage's slope and curvature.
"""

from typing import Any

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.control.equilibrium import Equilibrium, SetPoints
from admm_grid.risk.closed_loop import ClosedLoop
from admm_grid.risk.few_samples import FORECAST, FewSamples
from admm_grid.risk.sampling import SamplePlan
from admm_grid.risk.switch_response import switch_moves

# Per sample of the fit. A voltage that caps hold still in all the few samples keeps the linear model's slope.
RIDGE = 1e-3
# Rows are corrected in pieces of about this many values, which stay in the cache.
PIECE = 100_000


class RankedSamples:
    def __init__(self, loop: ClosedLoop, draw: SamplePlan, few: FewSamples) -> None:
        self._loop, self._few = loop, few
        self.pv: Array = np.hstack([loop.sample_pv(draw, block) for block in draw.blocks])
        self._load: Complex | None = None
        if draw.settings.load_sigma:
            loads = [few.block[1][:, few.drawn], *(loop.sample(draw, block)[1] for block in draw.blocks)]
            self._load = np.hstack(loads) - loop.forecast()[1]

    def voltages(self, set_points: SetPoints, positions: Array, rest: Equilibrium) -> Array:
        """The squared voltages in every sample, less those at the forecast. `rest` is of the few samples' block."""
        loop, drawn, injection = self._loop, self._few.drawn, rest.response.injection
        every = np.hstack([injection[:, drawn], loop.controls.respond(set_points, self.pv, None).injection])
        linear = self._few.response(rest.flow)((every - injection[:, FORECAST]).astype(np.complex64), self._load)
        u, readings = rest.flow.squared_voltage(), rest.flow.readings()
        changes = _corrected(u[:, drawn] - u[:, FORECAST], linear[0])
        if loop.acting_switches:
            unmoved = readings[:, FORECAST] + _corrected(readings[:, drawn] - readings[:, FORECAST], linear[1])
            moves = switch_moves(loop, positions, unmoved, self._few.per_step(readings))
            moved = np.flatnonzero(moves.any(axis=1))
            per_step = self._few.per_step(u)[:, moved]
            for rows in _pieces(changes):
                changes[rows] += per_step[rows] @ moves[moved]
        return changes


def _corrected(in_ac: Array, linear: Any) -> Any:
    """The linear model's later columns, each row plus the a + b·x + c·x² that fits its first columns to the AC ones."""
    few, many = linear[:, : in_ac.shape[1]], linear[:, in_ac.shape[1] :]
    size = np.maximum(np.sqrt(np.einsum("ij,ij->i", many, many) / many.shape[1]), 1e-12)[:, None].astype(float)
    terms = (few / size)[:, None] ** np.arange(3)[:, None]
    normal = terms @ terms.mT + RIDGE * in_ac.shape[1] * np.eye(3)
    a, b, c = np.linalg.solve(normal, terms @ (in_ac - few)[:, :, None]).transpose(1, 0, 2)
    a, b, c = (each.astype(many.dtype) for each in (a, 1 + b / size, c / size**2))
    for rows in _pieces(many):
        many[rows] = a[rows] + many[rows] * (b[rows] + c[rows] * many[rows])
    return many


def _pieces(values: Array) -> list[slice]:
    height = max(PIECE // values.shape[1], 1)
    return [slice(start, start + height) for start in range(0, len(values), height)]
