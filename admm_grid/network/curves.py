"""Volt-var and volt-watt curves: their points as users write them, and their values."""

import re
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import BeforeValidator, ValidationInfo

from admm_grid.arrays import Array

Points: TypeAlias = list[list[float]]
"""Each is a voltage in pu and a share of the curve's base. A curve is linear between them, and level beyond."""

# IEEE 1547-2018's defaults for category B. Volt-watt ends at the inverter's least power, which is 0 for PV.
STANDARD_VOLT_VAR = [[0.92, 0.44], [0.98, 0.0], [1.02, 0.0], [1.08, -0.44]]
STANDARD_VOLT_WATT = [[1.06, 1.0], [1.10, 0.0]]
CURVE_KEYS = {"volt_var_curve": "volt_var_base", "volt_watt_curve": "volt_watt_base"}
HIGHEST_VOLTAGE = 2.0
MOST_POINTS = 100


def _checked(given: Any, info: ValidationInfo, least_share: float) -> Points:
    key, points = info.field_name, _in_text(given) if isinstance(given, str) else given
    if not (isinstance(points, list) and all(map(_is_point, points))):
        raise ValueError(
            f"{key} is {given!r:.60}, but should be pairs of a voltage and a share, "
            "as in [[1.06, 1], [1.1, 0]] or, in a table's cell, 1.06 1; 1.1 0"
        )
    if not 2 <= len(points) <= MOST_POINTS:
        raise ValueError(f"{key} needs 2 to {MOST_POINTS} points, but has {len(points):,}")
    for voltage, share in points:
        if not 0 <= voltage <= HIGHEST_VOLTAGE:
            raise ValueError(f"{key} has the voltage {voltage}; give it in pu, from 0 to {HIGHEST_VOLTAGE:g}")
        if not least_share <= share <= 1:
            raise ValueError(f"{key} has {share} at {voltage} pu; give a share from {least_share:g} to 1")
    for before, after in pairwise(points):
        # A curve with no dead band is often written with its middle point twice.
        if after[0] <= before[0] and after != before:
            raise ValueError(f"the voltages of {key} must rise, but {after[0]} follows {before[0]}")
    return points


def _is_point(point: Any) -> bool:
    return isinstance(point, list) and len(point) == 2 and all(type(number) in (int, float) for number in point)


def _in_text(text: str) -> Points | None:
    has_decimal_commas = not re.search(r"[.\[(]", text)
    text = (text.replace(",", ".") if has_decimal_commas else text).replace("\u2212", "-")
    try:
        numbers = [float(word) for word in re.findall(r"[^\s,;\[\]()]+", text)]
    except ValueError:
        return None
    return [numbers[first : first + 2] for first in range(0, len(numbers), 2)]


VoltVarCurve = Annotated[Points, BeforeValidator(partial(_checked, least_share=-1.0))]
VoltWattCurve = Annotated[Points, BeforeValidator(partial(_checked, least_share=0.0))]
CurveBase = Literal["rating", "available"]


def stacked(curves: Sequence[Points]) -> Array:
    """By curve, point and coordinate. The shorter curves repeat their last point."""
    most = max(map(len, curves), default=1)
    return np.array([curve + curve[-1:] * (most - len(curve)) for curve in curves], dtype=float).reshape(-1, most, 2)


def share_at(v_pu: Array, curves: Array) -> Array:
    """`np.interp` with a curve for each inverter. The last two axes of `curves` are as in `stacked`."""
    voltages, shares = curves.T.reshape(2, curves.shape[-2], -1, *[1] * (v_pu.ndim - 1))
    widths = np.diff(voltages, axis=0)
    slopes = np.diff(shares, axis=0) / np.where(widths > 0, widths, np.inf)
    share = shares[0] + np.zeros_like(v_pu)
    for start, width, slope in zip(voltages, widths, slopes, strict=False):
        share += slope * (v_pu - start).clip(0.0, width)
    return share
