"""Each rated line's current or apparent power stays within its rating, less the margin."""

from typing import ClassVar

import numpy as np

from admm_grid.arrays import Array
from admm_grid.dispatch.bounds import Limits
from admm_grid.dispatch.outcome import Dispatch, DispatchInputs
from admm_grid.dispatch.parts import Limit, LimitKind, Program
from admm_grid.dispatch.physics import NetworkState
from admm_grid.dispatch.solver import AreaSolver
from admm_grid.risk.margins import signed_root


class LineRatings(Limit):
    kinds: ClassVar = {"line": LimitKind("line", "the rating of")}

    def __init__(self, inputs: DispatchInputs) -> None:
        super().__init__(inputs)
        self._multipliers = np.zeros(len(self.hosted.lines.name))

    def pose(self, program: Program) -> None:
        most = self._bounds(program.start.limits)
        for model in program.models:
            own, loading = self.hosted.spans["line"][model.agent], model.problem.variables["loading"]
            model.add_loading_curvature(self._multipliers[own])
            model.problem.bound(loading, -np.inf, most[own].repeat(model.line_ends), program.inverse_weight)

    def excess(self, plan: Dispatch, state: NetworkState) -> dict[str, Array]:
        return {"line": state.loading - plan.limits.loading}

    def read(self, solver: AreaSolver, program: Program) -> dict[str, Array]:
        limits, at_ends = program.start.limits, solver.values("loading").reshape(-1, program.models[0].line_ends)
        beyond = np.maximum(at_ends - self._bounds(limits)[:, None], 0.0)
        self._multipliers = beyond.sum(axis=1) / program.inverse_weight
        loading = signed_root(2 * self.hosted.lines.rating * at_ends.max(axis=1))
        return {"line": loading - limits.loading}

    def _bounds(self, limits: Limits) -> Array:
        return limits.loading * np.abs(limits.loading) / (2 * self.hosted.lines.rating)
