"""A plan's response to forecast errors in the AC network."""

from admm_grid.arrays import Array
from admm_grid.transmission.grid import Grid, Plan, Trial


class AcResponse:
    def __init__(self, grid: Grid, plan: Plan) -> None:
        raise NotImplementedError

    def __call__(self, errors: Array) -> Trial:
        raise NotImplementedError
