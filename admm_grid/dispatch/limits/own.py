"""The user's own limits stay at most 0, less their margins."""

from typing import ClassVar, cast

import numpy as np

from admm_grid.arrays import Array
from admm_grid.dispatch.area import PhasorModel, Variables
from admm_grid.dispatch.differences import Differences
from admm_grid.dispatch.outcome import Dispatch, DispatchInputs
from admm_grid.dispatch.parts import Limit, LimitKind, Program
from admm_grid.dispatch.physics import NetworkState
from admm_grid.dispatch.solver import AreaSolver
from agents.arrays import spans

# A kink does no harm in a limit that is further than this from binding.
NEAR = 1e-3


class UsersLimits(Limit):
    kinds: ClassVar = {"own": LimitKind("own", "your")}

    def __init__(self, inputs: DispatchInputs) -> None:
        super().__init__(inputs)
        self._own, self._spans = inputs.loop.own_limits, self.hosted.spans["own"]
        self._multipliers = np.zeros(len(self.hosted.own_numbers))

    def variables(self, agent: int) -> Variables:
        return Variables(states={"own": len(self._multipliers[self._spans[agent]])} if self._own else {})

    def pose(self, program: Program) -> None:
        if not (own := self._own):
            return
        for model, scales in zip(program.models, own.scales, strict=True):
            phasors, states, rows = cast(PhasorModel, model), model.problem.variables["own"], self._spans[model.agent]
            layout = own.viewpoints.layout_of(phasors.area)
            most, multipliers = program.start.limits.own_max[rows], self._multipliers[rows]
            model.problem.bound(states, -np.inf, most, program.inverse_weight)
            for function, scale, part in zip(own.functions, scales, spans(list(map(len, scales))), strict=True):
                if len(scale):
                    found = Differences(function, layout, phasors, scale)
                    found.check_smooth(found.value > most[part] - NEAR)
                    phasors.problem.express(states[part], found.tangent)
                    phasors.minimize_taylor(0 * found.tangent[0], np.tensordot(multipliers[part], found.hessians, 1))

    def excess(self, plan: Dispatch, state: NetworkState) -> dict[str, Array]:
        return {"own": state.own - plan.limits.own_max} if self._own else {}

    def read(self, solver: AreaSolver, program: Program) -> dict[str, Array]:
        if not self._own:
            return {}
        excess = solver.values("own") - program.start.limits.own_max
        self._multipliers = np.maximum(excess, 0.0) / program.inverse_weight
        return {"own": excess}
