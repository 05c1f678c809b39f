"""What a learner's numbers mean. Each lies from −1 to 1, and 0 is no control."""

import numpy as np
from numpy.typing import ArrayLike

from admm_grid.arrays import Array
from admm_grid.errors import InputError
from admm_grid.network.inverters import Inverters
from agents.arrays import spans


class Actions:
    """Of some inverters, in this order:

    - for each that can give reactive power, its q as a share of its rating;
    - where the study may curtail, for each that has PV, the share of its rating that a cap takes away;
    - for each battery, its discharge as a share of its power.
    """

    def __init__(self, units: Inverters, may_curtail: bool) -> None:
        gives_q = ~units.is_battery | (units.q_max > 0)
        self._rows = [np.flatnonzero(mask) for mask in (gives_q, ~units.is_battery & may_curtail, units.is_battery)]
        self._parts, self._count = spans(list(map(len, self._rows))), len(units.rating)
        self._sizes = [
            size[rows, None] for size, rows in zip([units.rating, units.rating, units.storage], self._rows, strict=True)
        ]
        self.size = sum(map(len, self._rows))

    def checked(self, given: ArrayLike, shape: tuple[int, ...]) -> Array:
        """With a row for each copy."""
        try:
            values = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"The action is {given!r:.60}, but should be numbers in the shape {shape}.") from None
        if values.shape != shape or not np.isfinite(values).all():
            raise InputError(
                f"The action has the shape {values.shape}, but should be finite numbers in the shape {shape}."
            )
        return values if len(shape) == 2 else values[None]

    def set_points(self, actions: Array) -> Array:
        """Per unit: q, the cap and the discharge, each with a row for each inverter and a column for each copy."""
        (gives_q, has_pv, batteries), (of_q, of_pv, of_batteries) = self._rows, self._sizes
        q, taken, discharge = (actions.T[part].clip(-1.0, 1.0) for part in self._parts)
        found = np.zeros((3, self._count, len(actions)))
        found[0, gives_q], found[1] = q * of_q, np.inf
        if len(has_pv):
            found[1, has_pv] = np.where(taken > 0, (1 - taken) * of_pv, np.inf)
        if len(batteries):
            found[2, batteries] = discharge * of_batteries
        return found
