"""The inverters of a feeder."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from admm_grid.arrays import Array, Index, Names
from admm_grid.network.settings import InverterSettings


@dataclass(frozen=True)
class Inverters:
    """Per unit, at most one to a bus."""

    number: Index
    """The place in the user's list."""
    bus: Index
    rating: Array
    forecast: Array


def make_inverters(rows: Sequence[InverterSettings], buses: Names, base_mva: float) -> Inverters:
    index = {name: position for position, name in enumerate(buses)}

    def column(key: str) -> Array:
        return np.array([getattr(row, key) for row in rows], dtype=float)

    return Inverters(
        number=np.arange(len(rows)),
        bus=np.array([index[row.bus] for row in rows], dtype=np.intp),
        rating=column("rating_mva") / base_mva,
        forecast=column("forecast_mw") / base_mva,
    )
