"""What a plan must keep."""

from admm_grid.dispatch.parts import Limit, LimitKind
from admm_grid.dispatch.registry import part_class

_CLASSES = [
    "voltage.VoltageLimits",
    "ratings.LineRatings",
    "dead_bands.DeadBands",
    "own.UsersLimits",
]
LIMITS: list[type[Limit]] = [part_class(__name__, path) for path in _CLASSES]


def limit_kinds() -> dict[str, LimitKind]:
    """Every kind of limit that a result can name as unmet."""
    return {name: kind for limit in LIMITS for name, kind in limit.kinds.items()} | {
        "reserve": LimitKind("inverter", "the droop's reactive reserve (lower droop_q) at"),
        "storage": LimitKind("inverter", "the droop's storage reserve (lower droop_p or raise storage_mw) at"),
    }
