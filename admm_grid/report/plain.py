"""Values as strict JSON can hold them."""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np


def plain(value: object) -> Any:
    """Dataclasses and arrays as dictionaries and lists, complex numbers as [re, im], NaN and infinity as None."""
    match value:
        case None | str() | int() if not isinstance(value, np.generic):
            return value
        case np.ndarray() | np.generic():
            return plain(value.tolist())
        case float():
            return value if math.isfinite(value) else None
        case complex():
            return plain([value.real, value.imag])
        case list() | tuple():
            return [plain(item) for item in value]
        case Mapping():
            return {key: plain(item) for key, item in value.items()}
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    return value
