"""A radial feeder's AC equations (DistFlow), which each area linearises at its own last answer.

For the line into a bus, P and Q enter it at its upper end, where the squared voltage is w. Its squared current is
ℓ = (P² + Q²)/w, which around (P₀, Q₀, w₀) is its tangent plus ((P − P₀·w/w₀)² + (Q − Q₀·w/w₀)²)/w₀. The equations take
the tangent, and the losses both terms. From a flat start that is LinDistFlow.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from admm_grid.arrays import Array, Complex, take
from admm_grid.dispatch.area import AreaModel, Variables
from admm_grid.dispatch.balanced.area_model import LineData, LoadingTerms, RadialAreaModel
from admm_grid.dispatch.balanced.lindistflow import natural_penalties
from admm_grid.dispatch.bounds import idle_q
from admm_grid.dispatch.objectives.objective import Objective
from admm_grid.dispatch.outcome import Dispatch
from admm_grid.dispatch.physics import NetworkState
from admm_grid.dispatch.solver import AreaSolver
from admm_grid.network.hosted import RadialAreas
from admm_grid.powerflow.lindistflow import fixed_demand

# A squared voltage below this is no point to linearise at.
COLLAPSED = 0.25
# The voltages' error, as a share of the lines' impedance times what the tangent missed of ℓ.
ERROR_SHARE = 0.1
# The losses must be within this many tolerances, relative, of their tangent.
LOSS_TOLERANCES = 2


class DistFlow:
    """A `Linearisation`. Squared voltages are held less 1. `is_lossless` gives the paper's linear model instead."""

    moves_in_silence = True

    def __init__(
        self, hosted: RadialAreas, objective: Objective, is_lossless: bool, earlier: "DistFlow | None"
    ) -> None:
        self._objective = objective
        self.hosted, self._is_lossless, feeder = hosted, is_lossless, hosted.feeder
        self.injection, self.positions = hosted.inverters.output + 1j * idle_q(hosted.inverters), np.zeros(0)
        self._flow: Complex = earlier._flow if earlier else np.zeros(len(feeder.name), dtype=complex)
        self._w: Array = earlier._w if earlier else np.ones(len(feeder.name))
        self._u: Array = earlier._u if earlier else self._w
        self._resistance = feeder.resistance if is_lossless else feeder.impedance.real
        self._iron = feeder.iron * (not is_lossless)
        self.curvatures = np.zeros(len(self.injection))
        """Its points are no power flows, so there is no actual gain to judge a step by, and no step is damped."""
        self.is_flat = not (earlier or is_lossless)
        self._rated, first = np.isfinite(feeder.rating), [own.start for own in hosted.bus_spans.values()]
        self._above = feeder.parent + np.repeat(first, np.diff([*first, len(feeder.name)]))
        """Where each line's w lies, among the buses' u and then the areas' `parent_u`."""
        is_head = feeder.parent < 0
        self._above[is_head] = np.where(
            feeder.is_source, np.arange(len(is_head)), len(is_head) - 1 + np.cumsum(is_head & ~feeder.is_source)
        )[is_head]

    def scales(self) -> list[Array]:
        return [scale[[0, 1, 0]] for scale in natural_penalties(self.hosted)]

    def hold(self, positions: Array) -> None:
        """It has no switches."""

    def move_to(self, inflow: Complex, u: Array) -> None:
        """A measured state: the power that arrives at each bus, and its squared voltage."""
        z, ell = self.hosted.feeder.impedance, np.abs(inflow) ** 2 / u
        self._flow, self._u = inflow + z * ell, u
        self._w = u + 2 * (z.conj() * inflow).real + np.abs(z) ** 2 * ell

    def models(self, output: Array, variables: Mapping[int, Variables]) -> list[AreaModel]:
        hosted, feeder, none = self.hosted, self.hosted.feeder, np.zeros(len(self._w), dtype=complex)
        if self._is_lossless:
            shunt, lossy, demand = none, none, fixed_demand(feeder)
        else:
            shunt, lossy = feeder.shunt.conj(), feeder.impedance
            demand = feeder.load - feeder.generation + shunt
        lines = LineData(
            demand - hosted.at_buses(output),
            shunt,
            self._iron,
            lossy,
            self._flow / self._w,
            self._w,
            self._u,
            self._resistance,
        )
        loading, models = self._loading_terms(), list[AreaModel]()
        for agent, area in hosted.areas.items():
            at, terms = take(lines, hosted.bus_spans[agent]), take(loading, hosted.spans["line"][agent])
            models.append(RadialAreaModel(agent, area, at, terms, variables[agent], self._is_lossless))
        return models

    def advance(self, solver: AreaSolver, plan: Dispatch) -> NetworkState:
        hosted, flow = self.hosted, solver.values("active") + 1j * solver.values("flow")
        u = solver.values("u") + 1
        w = np.maximum(np.r_[u, solver.values("parent_u") + 1][self._above], COLLAPSED)
        w = np.ones(len(u)) if self._is_lossless else w
        step = np.subtract(flow, self._flow * w / self._w)
        missed = np.abs(step) ** 2 / self._w
        self.injection, self._flow, self._w, self._u = plan.p + 1j * plan.q, flow, w, np.maximum(u, COLLAPSED)
        self.is_flat = False
        ell, reach = np.abs(flow) ** 2 / w, 0.0 if self._is_lossless else ERROR_SHARE * np.abs(hosted.feeder.impedance)
        unmodelled = np.zeros(len(u)) if self._is_lossless else self._resistance * missed / LOSS_TOLERANCES
        in_shunts = (hosted.feeder.shunt.real - self._iron) * u * (not self._is_lossless)
        losses = self._resistance * ell + self._iron * u
        answer = _Answer(u, *(hosted.by_agent("bus", power, np.add) for power in (losses, in_shunts)))
        terms, rated = self._loading_terms(), self._rated
        squared = terms.constant + terms.by_voltage * (np.column_stack([w, self._u])[rated] - 1)
        squared += terms.by_ell * ell[rated, None] + (terms.by_flow.conj() * flow[rated, None]).real
        return NetworkState(
            u=u,
            loading=np.sqrt(2 * hosted.lines.rating * squared.max(axis=1, initial=0.0)),
            objective=self._objective.terms(hosted, answer)[:, 0],
            voltage_error=hosted.by_agent("bus", reach * missed, np.add),
            cost_error=hosted.by_agent("bus", unmodelled, np.add),
        )

    def _loading_terms(self) -> LoadingTerms:
        """An end's squared current, charging included, is linear. A rating by power multiplies it by the end's v."""
        rated, is_power = np.flatnonzero(self._rated), self.hosted.lines.is_power[:, None]
        lines, v = take(self.hosted.feeder, np.s_[rated, None]), np.column_stack([self._w, self._u])[rated]
        scale, y, flow = np.ones_like(v) / (2 * lines.rating), lines.charging, self._flow[rated, None]
        if self._is_lossless:
            return LoadingTerms(scale, np.zeros_like(v, dtype=complex), 0 * scale, 0 * scale)
        by_ell, by_flow, by_v = 1 + 2 * (y * lines.impedance).real * [0, 1], 2 * y.conj() * [1, -1], np.abs(y) ** 2
        current = by_ell * np.abs(flow) ** 2 / v[:, :1] + (by_flow.conj() * flow).real + by_v * v
        factor = scale * np.where(is_power, v, (lines.rating / lines.end_currents[:, 0]) ** 2)
        growth = scale * is_power * current
        return LoadingTerms(factor * by_ell, factor * by_flow, factor * by_v + growth, factor * by_v + growth * (1 - v))


class _Answer(NamedTuple):
    """The agents' own answer as a `Measured`: it nears a power flow as the linearisations settle."""

    u: Array
    losses: Array
    extra_demand: Array

    def squared_voltage(self) -> Array:
        return self.u[:, None]

    def unbalance(self) -> Array:
        return np.zeros((0, 1))

    def losses_by_agent(self) -> Array:
        return self.losses[:, None]

    def extra_demand_by_agent(self) -> Array:
        return self.extra_demand[:, None]
