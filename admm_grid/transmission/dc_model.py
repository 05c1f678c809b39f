"""The DC optimal power flow in angles and flows, which stays sparse on any grid."""

import cvxpy as cp
import numpy as np

from admm_grid.arrays import Array, Mask, Names
from admm_grid.transmission.convex import LimitGroup, minimize
from admm_grid.transmission.dc import DcNetwork
from admm_grid.transmission.grid import Grid, NoPlanError
from admm_grid.wording import listed


class DcModel:
    """Outputs `p` that balance the forecast, and the `flow` that they cause within the angle limits."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.network = grid, DcNetwork(grid)
        self.constraints: list[cp.Constraint] = []
        self.limits: list[LimitGroup] = []
        self._check_capacity()
        self.p = cp.Variable(len(grid.network.generators.bus))
        self.flow = self.carry(self.network.at_generators @ self.p - self.network.demand, self.network.shift)
        across, limits = self.flow / self.network.susceptance + self.network.shift, grid.operating
        for excess, bound in ((across, limits.angle_max), (-across, -limits.angle_min)):
            self.limit("angle", grid.line_names, excess, bound)

    def carry(self, injection: cp.Expression, shift: Array | float = 0.0) -> cp.Expression:
        """The flows of these injections, by Kirchhoff's two laws."""
        network = self.network
        flow, angle = cp.Variable(len(network.shift)), cp.Variable(len(network.demand))
        self.constraints += [
            network.incidence.T @ flow == injection,
            flow / network.susceptance == network.incidence @ angle - shift,
            angle[network.references] == 0,
        ]
        return flow

    def limit(self, kind: str, places: Names, value: cp.Expression, bound: Array, where: Mask | bool = True) -> None:
        """value ≤ bound, where the bound is finite."""
        if (rows := np.flatnonzero(np.isfinite(bound) & where)).size:
            self.limits.append(LimitGroup(kind, places[rows], value[rows] - bound[rows]))

    def limit_outputs(self, p: cp.Expression, margin: cp.Expression | float = 0.0, where: Mask | bool = True) -> None:
        names, limits = self.grid.generator_names, self.grid.operating
        self.limit("p_max", names, p + margin, limits.p_max, where)
        self.limit("p_min", names, margin - p, -limits.p_min, where)

    def limit_flows(self, flow: cp.Expression, margin: cp.Expression | float = 0.0) -> None:
        for side in (flow, -flow):
            self.limit("line", self.grid.line_names, side + margin, self.grid.network.branches.rating)

    def minimize(self, cost: cp.Expression, infeasible: str) -> float:
        return minimize(self.grid, cost, self.constraints, infeasible, self.limits)

    def _check_capacity(self) -> None:
        network, island, limits = self.grid.network, self.network.island, self.grid.operating
        demand = network.base_mva * np.bincount(island, self.network.demand)
        least, most = (
            network.base_mva * np.bincount(island[network.generators.bus], bound, len(demand))
            for bound in (limits.p_min, limits.p_max)
        )
        for short in np.flatnonzero(np.maximum(demand - most, least - demand) > 1e-6 * network.base_mva):
            buses = np.array(network.buses.name, dtype=object)[island == short]
            place = f" of the island of {listed(buses)}" if len(demand) > 1 else ""
            raise NoPlanError(
                "infeasible",
                f"The net load{place} is {demand[short]:,.1f} MW, "
                f"but the generators give {least[short]:,.1f} to {most[short]:,.1f} MW.",
            )
