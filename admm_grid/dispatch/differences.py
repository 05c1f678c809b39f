"""The slopes and curvatures of the user's own function in an area's variables, by finite differences."""

import numpy as np

from admm_grid.arrays import Array, Mask
from admm_grid.dispatch.area import PhasorModel
from admm_grid.errors import InputError
from admm_grid.powerflow.area_view import AreaLayout
from admm_grid.powerflow.own_function import OwnFunction

# Per unit: a fiftieth of a rooftop on a 10 MW feeder, and long enough for second differences to keep five digits.
STEP = 1e-5
# At a kink, second differences grow as the step shrinks: up to eightfold here, where a smooth function's stay the same.
LONG_STEP, KINK_GROWTH = 8 * STEP, 3.0
# A smaller jump of the slope, per unit, does no harm.
LEAST_KINK = 1e-4


class Differences:
    """Of the function over its `scale`, which has a value for each of its numbers."""

    def __init__(self, function: OwnFunction, layout: AreaLayout, model: PhasorModel, scale: Array | float) -> None:
        self._function, self._layout, scale = function, layout, np.reshape(scale, (-1, 1))
        count = len(model.at)
        each, (first, second) = np.eye(count), np.triu_indices(count, 1)
        alone = [step * each for step in (STEP, -STEP, LONG_STEP, -LONG_STEP)]
        steps = np.hstack([np.zeros((count, 1)), *alone, STEP * (each[:, first] + each[:, second])])
        values = function(layout, layout.state(*model.moved_by(steps)), len(scale)) / scale
        self.value = values[:, 0]
        up, down, far_up, far_down, pairs = np.split(values[:, 1:] - values[:, :1], count * np.arange(1, 5), axis=1)

        slope = (up - down) / (2 * STEP)
        self.tangent: Array = np.column_stack([slope, self.value - slope @ model.at])
        """Rows of affine functions of the free variables, with the constant last."""
        self._near, self._far = (up + down) / STEP**2, (far_up + far_down) / LONG_STEP**2
        self.hessians: Array = self._near[:, None] * each
        mixed = (pairs - up[:, first] - up[:, second]) / STEP**2
        self.hessians[:, first, second] = self.hessians[:, second, first] = mixed

    def check_smooth(self, rows: Mask) -> None:
        near, far = np.abs(self._near[rows]), np.abs(self._far[rows])
        if ((near > KINK_GROWTH * far) & (near * STEP > LEAST_KINK)).any():
            raise InputError(
                f"{self._function} has a kink or a jump in the area that starts at bus {self._layout.head}, as abs, "
                "max and if can make. It should be smooth: use squares, or give a limit one number for each case."
            )
