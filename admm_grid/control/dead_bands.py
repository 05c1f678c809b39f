"""The readings at which the controls of `switching` move nothing."""

from collections.abc import Sequence

import numpy as np

from admm_grid.arrays import Array
from admm_grid.network.switches import Switch, directions, reading_rows

# A plan keeps this far inside a band, so that the tolerances of two power flows cannot take a reading out of it.
BAND_PAD = 2e-4

Band = tuple[float, float]
ANY: Band = -np.inf, np.inf


def dead_bands(switches: Sequence[Switch], positions: Array, readings: Array) -> tuple[Array, Array]:
    """The least and the most of each reading. Where a control has several reasons to rest, it keeps its present one."""
    bands, is_reversed = list[Band](), directions(switches, positions)
    for row, (switch, rows) in enumerate(zip(switches, reading_rows(switches), strict=True)):
        values = dict(zip(switch.roles, readings[rows].tolist(), strict=True))
        if switch.kind == "tap":
            own = _tap_bands(switch, values, positions[row], is_reversed[row])
        else:
            own = _on_off_bands(switch, values, positions[row])
        bands += [own.get(role, ANY) for role in switch.roles]
    low, high = np.reshape(bands, (-1, 2)).T
    return low, high


def _tap_bands(switch: Switch, values: dict[str, float], position: float, is_reversed: bool) -> dict[str, Band]:
    """An error of under half a step moves nothing, and nor does one towards the end of the travel."""
    if (role := switch.regulated(is_reversed)) is None:
        return {}
    reading, half_step = switch.roles[role], 0.5 / switch.steps_per_reading
    can_raise, can_lower = position < switch.highest, position > switch.lowest
    if is_reversed and switch.turns_round:
        can_raise, can_lower = can_lower, can_raise
    low = min(reading.band[0], reading.centre - half_step) if can_raise else -np.inf
    high = max(reading.band[1], reading.centre + half_step) if can_lower else np.inf
    if "override" not in values:
        return {role: (low, high)}
    limit = switch.roles["override"].band[1]
    most = limit + half_step if can_lower else np.inf
    if values["override"] > limit and not low <= values[role] <= high:
        return {"override": (limit, most)}
    return {role: (low, high), "override": (-np.inf, most)}


def _on_off_bands(switch: Switch, values: dict[str, float], position: float) -> dict[str, Band]:
    if position:
        return {role: (-np.inf, reading.band[1]) for role, reading in switch.roles.items()}
    bands = {role: (reading.band[0], np.inf) for role, reading in switch.roles.items()}
    if "permit" in bands:
        # Either one keeps it open.
        del bands[min(("main", "permit"), key=lambda role: values[role] - bands[role][0])]
    return bands
