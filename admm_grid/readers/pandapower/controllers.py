"""The controller table as plain data. A file's controllers are read from their descriptions, and never built."""

import json
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from pandapower.control import DiscreteTapControl

from admm_grid.errors import InputError
from admm_grid.readers.pandapower.checks import elements, flag

SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
# The names that an attribute has had, the present one first.
SPELLINGS = {
    "element": ("element", "trafotable"),
    "element_index": ("element_index", "tid", "transformer_index"),
    "side": ("side",),
    "vm_lower_pu": ("vm_lower_pu", "u_lower"),
    "vm_upper_pu": ("vm_upper_pu", "u_upper"),
}


class TapControl(NamedTuple):
    """What a `DiscreteTapControl` asks of one of its transformers."""

    controller: int
    kind: str
    number: int
    side: str
    v_low: float
    v_high: float
    levels: tuple[float, ...]

    @property
    def transformer(self) -> str:
        return f"{self.kind} {self.number}"


def in_service(net: Any) -> Any:
    table = net.controller.rename(columns={"controller": "object"})
    return table[flag(table, "in_service", True)]


def read_controllers(net: Any, case: str, series: Collection[int] = ()) -> tuple[list[TapControl], list[str]]:
    """The tap controls in service, and a note on the other controllers but those that give a time `series`."""
    controls, others = list[TapControl](), []
    for index, row in in_service(net).drop(index=list(series)).iterrows():
        where = f"{case}: controller {index}"
        try:
            if (attributes := _tap_attributes(row.get("object"))) is None:
                others.append(index)
            else:
                controls += _tap_controls(net, index, attributes, plain_numbers(row.get("level", 0)), where)
        except InputError:
            raise
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError):
            raise InputError(f"{where} is not laid out as pandapower writes a DiscreteTapControl.") from None
    note = (
        "Only DiscreteTapControl and ConstControl's series of powers are run: what {} would set stays as in the tables."
    )
    return controls, [note.format(elements("controller", others))] if others else []


def _tap_attributes(controller: Any) -> dict[str, Any] | None:
    """None for any other class, a subclass too, whose code may do anything."""
    if type(controller) is DiscreteTapControl:
        return vars(controller)
    if not (isinstance(controller, str) and "DiscreteTapControl" in controller):
        return None
    described = json.loads(controller)
    if described["_class"] != "DiscreteTapControl" or not described["_module"].startswith("pandapower."):
        return None
    return dict(json.loads(stored) if isinstance(stored := described["_object"], str) else stored)


def plain_numbers(value: Any) -> Any:
    """Numbers, or lists of them, without the wrappers in which a file has numpy's and pandas' types."""
    if isinstance(value, dict):
        return plain_numbers(value["_object"])
    if isinstance(value, str):
        return plain_numbers(json.loads(value)) if value.startswith(("[", "{")) else float(value)
    return [plain_numbers(item) for item in value] if np.iterable(value) else float(value)


def _tap_controls(net: Any, index: int, attributes: dict[str, Any], level: Any, where: str) -> list[TapControl]:
    given = {key: attributes[name] for key, names in SPELLINGS.items() for name in names if name in attributes}
    kind, side = given["element"], given["side"]
    if side not in SIDES[kind]:
        raise InputError(f"{where}: the side of a {kind} must be {' or '.join(SIDES[kind])}.")
    numbers = np.ravel(plain_numbers(given["element_index"]))
    lows, highs = (
        np.broadcast_to(np.nan if given[key] is None else plain_numbers(given[key]), numbers.shape)
        for key in ("vm_lower_pu", "vm_upper_pu")
    )
    if len(missing := numbers[~np.isin(numbers, net[kind].index)]):
        raise InputError(f"{where}: element_index is {missing[0]:g}; the {kind} table has no such index.")
    if not np.isfinite(levels := np.unique(level)).all() or not len(levels):
        raise InputError(f"{where}: level is blank; expected a number.")
    return [
        TapControl(index, kind, int(number), side, float(low), float(high), tuple(levels.tolist()))
        for number, low, high in zip(numbers, lows, highs, strict=True)
    ]
