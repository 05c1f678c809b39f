"""The user's own limits: functions of one area, whose numbers must be at most 0."""

from collections.abc import Sequence

import numpy as np

from admm_grid.arrays import Array, Names
from admm_grid.network.hosted import PhaseAreas
from admm_grid.powerflow.area_view import USUAL_VOLTAGE, Viewpoints
from admm_grid.powerflow.nodal import NodalFlow
from admm_grid.powerflow.own_function import OwnFunction


class OwnLimits:
    """Rows run by area, by function and by number. Each is scaled to move like a squared voltage."""

    def __init__(self, functions: Sequence[OwnFunction], viewpoints: Viewpoints, hosted: PhaseAreas) -> None:
        self.functions, self.viewpoints, self.layouts = functions, viewpoints, viewpoints.layouts(hosted)
        self.scales = [[_scales(function.changes(layout)) for function in functions] for layout in self.layouts]
        names, areas, sizes = [], list[int](), [0] * len(hosted.areas)
        for layout, area, scales in zip(self.layouts, viewpoints.numbers(hosted)[0], self.scales, strict=True):
            for function, own in zip(functions, scales, strict=True):
                names += [f"{function.name}[{row}] from bus {layout.head}" for row in range(len(own))]
                areas += [area] * len(own)
                sizes[layout.position] += len(own)
        self.names: Names = np.array(names, dtype=object)
        hosted.add_own_limits(sizes, np.array(areas, dtype=np.intp))

    def excess(self, flow: NodalFlow) -> Array:
        """With a column for each sample; negative where the limit holds."""
        return np.vstack(
            [
                function(layout, states, len(scale)) / scale[:, None]
                for layout, states, scales in zip(self.layouts, self.viewpoints.states(flow), self.scales, strict=True)
                for function, scale in zip(self.functions, scales, strict=True)
            ]
        )


def _scales(changes: Array) -> Array:
    largest = changes.max(axis=1)
    return np.where(largest > 0, largest / (2 * USUAL_VOLTAGE), 1.0)
