"""Each voltage stays between its limits, drawn in by the margins (Hassan et al., eq. 19)."""

from typing import ClassVar

import numpy as np

from admm_grid.arrays import Array
from admm_grid.dispatch.bounds import Limits
from admm_grid.dispatch.outcome import Dispatch
from admm_grid.dispatch.parts import Limit, LimitKind, Program
from admm_grid.dispatch.physics import NetworkState
from admm_grid.dispatch.solver import AreaSolver


class VoltageLimits(Limit):
    kinds: ClassVar = {
        "v_min": LimitKind("bus", "the lower voltage limit (v_min) at"),
        "v_max": LimitKind("bus", "the upper voltage limit (v_max) at"),
    }

    def pose(self, program: Program) -> None:
        limits = program.start.limits
        # Where margins cross, the middle passes them least.
        overlap = np.maximum(limits.u_min - limits.u_max, 0.0) / 2
        low, high = limits.u_min - overlap - 1, limits.u_max + overlap - 1
        for model in program.models:
            own = self.hosted.bus_spans[model.agent]
            model.problem.bound(model.problem.variables["u"], low[own], high[own], program.inverse_weight)

    def excess(self, plan: Dispatch, state: NetworkState) -> dict[str, Array]:
        return _excess(plan.limits, state.u)

    def read(self, solver: AreaSolver, program: Program) -> dict[str, Array]:
        return _excess(program.start.limits, solver.values("u") + 1)


def _excess(limits: Limits, u: Array) -> dict[str, Array]:
    return {"v_min": limits.u_min - u, "v_max": u - limits.u_max}
