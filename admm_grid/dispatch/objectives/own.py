"""The user's own function of one area, summed over the areas."""

from typing import cast

import numpy as np

from admm_grid.arrays import Array
from admm_grid.dispatch.area import AreaModel, Measured, PhasorModel
from admm_grid.dispatch.differences import Differences
from admm_grid.dispatch.objectives.objective import USUAL_SIZE, Bases, Objective
from admm_grid.errors import InputError
from admm_grid.network.hosted import HostedAreas, PhaseAreas
from admm_grid.powerflow.area_view import AreaLayout, Viewpoints
from admm_grid.powerflow.nodal import NodalFlow
from admm_grid.powerflow.own_function import OwnFunction


class OwnObjective(Objective):
    def __init__(self, bases: Bases, function: OwnFunction, viewpoints: Viewpoints, whole: PhaseAreas) -> None:
        super().__init__(bases)
        self._function, self._viewpoints, self.is_known = function, viewpoints, function.is_known
        self.words = f"your objective {function.name}"
        self.label = f"{function.name} ({function.unit})" if function.unit else function.name
        if function.unit == "kW":
            self.scale = bases.kw
        elif self.is_known:
            self.scale = sum(map(self._usual_change, viewpoints.layouts(whole))) / USUAL_SIZE
        if not self.scale:
            raise InputError(
                f"{function} gives the same number whatever the voltages and powers are, so there is nothing to "
                "minimise. It should be a smooth function of them."
            )

    def pose(self, model: AreaModel) -> None:
        phasors = cast(PhasorModel, model)
        found = Differences(self._function, self._viewpoints.layout_of(phasors.area), phasors, self.scale)
        found.check_smooth(np.ones(1, dtype=bool))
        phasors.minimize_taylor(found.tangent[0], found.hessians[0])

    def terms(self, hosted: HostedAreas, flow: Measured) -> Array:
        states = self._viewpoints.states(nodal := cast(NodalFlow, flow))
        terms = np.zeros((len(hosted.areas), nodal.voltage.shape[1]))
        for layout, state in zip(self._viewpoints.layouts(nodal.hosted), states, strict=True):
            terms[layout.position] += self._function(layout, state, rows=1)[0] / self.scale
        return terms

    def _usual_change(self, layout: AreaLayout) -> float:
        return float(self._function.changes(layout, rows=1).sum())
