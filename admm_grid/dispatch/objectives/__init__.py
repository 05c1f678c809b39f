"""What a plan minimises, by the names that `solver.objective` takes."""

from admm_grid.dispatch.objectives.objective import Objective
from admm_grid.dispatch.registry import part_class

_CLASSES = {
    "losses": "losses.Losses",
    "vuf": "unbalance.Unbalance",
}
OBJECTIVES: dict[str, Objective] = {name: part_class(__name__, path)() for name, path in _CLASSES.items()}
