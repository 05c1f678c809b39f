"""What a plan minimises, by the names that `solver.objective` takes."""

from admm_grid.dispatch.objectives.objective import Objective
from admm_grid.dispatch.registry import part_class

_CLASSES = {
    "losses": "losses.Losses",
    "import": "imports.Import",
    "cost": "cost.EnergyCost",
    "voltage": "deviation.VoltageDeviation",
    "vuf": "unbalance.Unbalance",
}
OBJECTIVES: dict[str, type[Objective]] = {name: part_class(__name__, path) for name, path in _CLASSES.items()}


def needs_phases(name: str) -> bool:
    return name in OBJECTIVES and OBJECTIVES[name].needs_phases
