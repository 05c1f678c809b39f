"""The DC power flow: lossless, at 1 pu, with a susceptance of 1/(x·tap) on each branch."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from admm_grid.arrays import Array, Index, placement
from admm_grid.errors import InputError
from admm_grid.transmission.grid import Grid, Plan, SampledOutcome

# A value this close to its limit is on it: the solvers are no more exact.
ROUNDING = 1e-6


class DcNetwork:
    """flow = susceptance·(incidence·angle − shift), and incidenceᵀ·flow = at_generators·p − demand."""

    def __init__(self, grid: Grid) -> None:
        network, branches, count = grid.network, grid.network.branches, len(grid.network.buses.name)
        if (resistive := np.flatnonzero(branches.impedance.imag == 0)).size:
            start, end = (network.buses.name[ends[resistive[0]]] for ends in (branches.start, branches.end))
            raise InputError(f"{network.name}: the branch from bus {start} to {end} has x = 0, so it has no DC model.")
        self.grid = grid
        self.incidence = (placement(branches.start, count) - placement(branches.end, count)).T.tocsr()
        self.susceptance: Array = 1 / (branches.impedance.imag * np.abs(branches.tap))
        self.shift: Array = np.angle(branches.tap)
        self.demand: Array = grid.net_load.real + network.buses.shunt.real
        self.at_generators = placement(network.generators.bus, count)
        island = connected_components(self.incidence.T @ self.incidence)[1]
        self.island: Index = island
        sources_first = np.argsort(~network.buses.is_source, kind="stable")
        self.references: Index = sources_first[np.unique(island[sources_first], return_index=True)[1]]
        """One bus of each island, at the angle 0."""
        self._free = np.setdiff1d(np.arange(count), self.references)
        laplacian = self.incidence.T @ sparse.diags_array(self.susceptance) @ self.incidence
        self._factor = splu(laplacian.tocsr()[self._free][:, self._free].tocsc())

    def distribution(self, buses: Index) -> Array:
        """Each branch's flow for 1 pu injected at each of these buses, and taken out at the reference."""
        injection = placement(buses, len(self.demand)).toarray()
        return self.susceptance[:, None] * (self.incidence @ self._angles(injection))

    def state(self, p: Array) -> tuple[Array, Array]:
        """The angles and the flows at the forecast. The reference takes up any imbalance."""
        angle = self._angles(self.at_generators @ p - self.demand + self.incidence.T @ (self.susceptance * self.shift))
        return angle, self.susceptance * (self.incidence @ angle - self.shift)

    def plan(self, cost: float, p: Array, participation: Array) -> Plan:
        angle, flow = self.state(p)
        no_q, no_wind_q = np.zeros_like(p), np.zeros_like(self.grid.wind.forecast)
        return Plan(cost, p, no_q, participation, np.exp(1j * angle), flow.astype(complex), no_wind_q)

    def _angles(self, injection: Array) -> Array:
        angle = np.zeros_like(injection)
        angle[self._free] = self._factor.solve(injection[self._free])
        return angle


class DcResponse:
    """How a plan's outputs and flows follow the errors."""

    def __init__(self, network: DcNetwork, plan: Plan) -> None:
        self._grid, self._plan, grid = network.grid, plan, network.grid
        balancing = network.distribution(grid.network.generators.bus) @ plan.participation
        self.flow_per_error: Array = network.distribution(grid.errors.bus) - balancing[:, None]

    def __call__(self, errors: Array) -> SampledOutcome:
        plan, limits = self._plan, self._grid.operating
        p = plan.p[:, None] - np.outer(plan.participation, errors.sum(axis=0))
        flow = plan.flow.real[:, None] + self.flow_per_error @ errors
        broken = {
            "p_min": p < limits.p_min[:, None] - ROUNDING,
            "p_max": p > limits.p_max[:, None] + ROUNDING,
            "line": np.abs(flow) > self._grid.network.branches.rating[:, None] + ROUNDING,
        }
        return SampledOutcome(broken, np.zeros(errors.shape[1], dtype=bool), np.zeros(errors.shape[1]))
