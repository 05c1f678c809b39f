"""Which module solves which model under which risk method, and which one judges its plan."""

from collections.abc import Callable
from importlib import import_module

from admm_grid.arrays import Array
from admm_grid.extras import require
from admm_grid.transmission.grid import Grid, GridProblem, Plan, SampledOutcome

_SINGLE = ("none", "gaussian", "moment")
# Each module has a `solve(problem)`. They are named, not imported, as they need the extra.
METHODS = {
    "dc": dict.fromkeys(_SINGLE, "robust") | {"joint": "joint.choice", "scenario": "joint.scenario"},
    "soc": dict.fromkeys(_SINGLE, "margins.loop"),
    "ac": dict.fromkeys(_SINGLE, "margins.loop"),
}


def solver(problem: GridProblem) -> Callable[[GridProblem], Plan]:
    """The function that solves a problem, or raises `NoPlanError`."""
    for module in ("cvxpy",) if problem.settings.model == "dc" else ("cvxpy", "casadi"):
        require(module, "transmission")
    return import_module(f"admm_grid.transmission.{METHODS[problem.settings.model][problem.risk.method]}").solve


def response(grid: Grid, plan: Plan, model: str) -> Callable[[Array], SampledOutcome]:
    """A DC plan is judged in the DC network, as its papers do, and the others in the AC network."""
    from admm_grid.transmission.ac_response import AcResponse
    from admm_grid.transmission.dc import DcNetwork, DcResponse

    return DcResponse(DcNetwork(grid), plan) if model == "dc" else AcResponse(grid, plan)
