"""Records of arrays as JSON, so that a result folder carries its own input data."""

from dataclasses import fields, is_dataclass
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

T = TypeVar("T")


def encode(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: encode(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray):
        if np.iscomplexobj(value):
            return {"real": encode(value.real), "imag": encode(value.imag)}
        # JSON has no infinity, so those are written as text.
        finite = np.isfinite(value)
        values = value if finite.all() else np.where(finite, value.astype(object), value.astype(str))
        return {"type": value.dtype.name, "values": values.tolist()}
    return list(map(encode, value)) if isinstance(value, tuple) else value


def decode(kind: type[T], stored: Any) -> T:
    """Rebuild a record. A field that the stored form lacks takes its default."""
    hints = get_type_hints(kind)
    return kind(**{name: _decode(hints[name], value) for name, value in stored.items()})


def _decode(kind: Any, stored: Any) -> Any:
    if get_origin(kind) is dict:
        return stored
    if get_origin(kind) is tuple:
        return tuple(_decode(get_args(kind)[0], item) for item in stored)
    for option in (kind, *get_args(kind)):
        if is_dataclass(option) and isinstance(option, type) and stored is not None:
            return decode(option, stored)
    if isinstance(stored, dict):
        if "real" in stored:
            return _decode(None, stored["real"]) + 1j * _decode(None, stored["imag"])
        return np.array(stored["values"], dtype=object).astype(stored["type"])
    return stored
