"""A radial feeder's AC equations (DistFlow), which each area linearises at its own last answer.

For the line into a bus, P and Q enter it at its upper end, where the squared voltage is w. Its squared current is
ℓ = (P² + Q²)/w, which around (P₀, Q₀, w₀) is its tangent plus ((P − P₀·w/w₀)² + (Q − Q₀·w/w₀)²)/w₀. The equations take
the tangent, and the losses both terms. From a flat start that is LinDistFlow.
"""

from dataclasses import dataclass

import numpy as np

from admm_grid.arrays import Array, Complex, take
from admm_grid.dispatch.balanced.area_model import LEAST_RESISTANCE, natural_penalties
from admm_grid.dispatch.caps import CHORDS
from admm_grid.dispatch.limits import idle_q
from admm_grid.dispatch.linearisation import Progress
from admm_grid.dispatch.solver import AreaSolver
from admm_grid.network.hosted import Area, RadialAreas
from admm_grid.powerflow.lindistflow import fixed_demand
from agents.local.problem import LocalProblem

# A squared voltage below this is no point to linearise at.
COLLAPSED = 0.25
# The voltages' error, as a share of the lines' impedance times what the tangent missed of ℓ.
ERROR_SHARE = 0.1
# The losses must be within this many tolerances, relative, of their tangent.
LOSS_TOLERANCES, LEAST_LOSSES = 2, 1e-4
# An area's answers creep if two steps are this well aligned (as a cosine), and the second is such a share of the first.
ALIGNED, CREEPING = 0.9, (0.3, 0.7)


class DistFlow:
    """A `Linearisation`. Squared voltages are held less 1. `is_lossless` gives the paper's linear model instead."""

    line_ends = 2

    def __init__(self, hosted: RadialAreas, is_lossless: bool, earlier: "DistFlow | None") -> None:
        self.hosted, self._is_lossless, feeder = hosted, is_lossless, hosted.feeder
        self.injection, self.positions = hosted.inverters.output + 1j * idle_q(hosted.inverters), np.zeros(0)
        self._flow: Complex = earlier._flow if earlier else np.zeros(len(feeder.name), dtype=complex)
        self._w: Array = earlier._w if earlier else np.ones(len(feeder.name))
        self._u: Array = earlier._u if earlier else self._w
        self._last_step = np.zeros_like(self._flow)
        self._resistance = feeder.resistance if is_lossless else feeder.impedance.real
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

    def forget(self) -> None:
        """It keeps no history."""

    def hold(self, positions: Array) -> None:
        """It has no switches."""

    def move_to(self, inflow: Complex, u: Array) -> None:
        """A measured state: the power that arrives at each bus, and its squared voltage."""
        z, ell = self.hosted.feeder.impedance, np.abs(inflow) ** 2 / u
        self._flow, self._u = inflow + z * ell, u
        self._w = u + 2 * (z.conj() * inflow).real + np.abs(z) ** 2 * ell

    def problems(self, shift: Array, line_prices: Array, curtails: bool, moves_taps: bool) -> list[LocalProblem]:
        hosted, feeder, none = self.hosted, self.hosted.feeder, np.zeros(len(self._w), dtype=complex)
        is_lossless = self._is_lossless
        shunt = none if is_lossless else feeder.shunt.conj()
        demand = (fixed_demand(feeder) if is_lossless else feeder.load - feeder.generation + shunt) - hosted.at_buses(
            hosted.inverters.output + shift
        )
        weight, loading = np.maximum(self._resistance, LEAST_RESISTANCE), self._loading_terms()
        weight[self._rated] += line_prices * loading.by_ell.max(axis=1)
        lossy = none if is_lossless else feeder.impedance
        lines = _LineData(demand, shunt, lossy, self._flow / self._w, self._w, self._resistance, weight)
        return [
            _area_problem(
                area,
                take(lines, hosted.bus_spans[agent]),
                take(loading, hosted.spans["line"][agent]),
                curtails,
                is_lossless,
            )
            for agent, area in hosted.areas.items()
        ]

    def advance(self, solver: AreaSolver, injection: Complex) -> Progress:
        hosted, flow = self.hosted, solver.values("active") + 1j * solver.values("flow")
        u = solver.values("u") + 1
        w = np.maximum(np.r_[u, solver.values("parent_u") + 1][self._above], COLLAPSED)
        w = np.ones(len(u)) if self._is_lossless else w
        step = np.subtract(flow, self._flow * w / self._w)
        missed = np.abs(step) ** 2 / self._w
        self.injection, self._flow, self._w, self._u = injection, flow, w, np.maximum(u, COLLAPSED)
        self.is_flat = False
        ell, reach = np.abs(flow) ** 2 / w, 0.0 if self._is_lossless else ERROR_SHARE * np.abs(hosted.feeder.impedance)
        doubt = np.zeros(len(u)) if self._is_lossless else self._resistance * missed / LOSS_TOLERANCES
        by_agent = [
            hosted.by_agent("bus", values, np.add) for values in (reach * missed, doubt, self._resistance * ell)
        ]
        by_agent[2] += LEAST_LOSSES / len(hosted.tree.names)
        terms, rated = self._loading_terms(), self._rated
        squared = terms.constant + terms.by_voltage * (np.column_stack([w, self._u])[rated] - 1)
        squared += terms.by_ell * ell[rated, None] + (terms.by_flow.conj() * flow[rated, None]).real
        if not self._is_lossless:
            self._flow = flow + self._rest_of_the_way(step)
        return Progress(u, np.sqrt(2 * hosted.lines.rating * squared.max(axis=1, initial=0.0)), *by_agent)

    def _rest_of_the_way(self, step: Complex) -> Complex:
        """Where an area's steps shrink like a geometric series, the sum of those still to come (Aitken's method).

        They do where voltage limits have a high price, whose effect on ℓ's curvature the model leaves out. Any point
        will do to linearise at, as the run ends only when an answer stays at its point.
        """
        hosted, last = self.hosted, self._last_step
        both, before, now = (
            hosted.by_agent("bus", self._resistance * (one * other.conj()).real, np.add)
            for one, other in ((step, last), (last, last), (step, step))
        )
        share = both / np.maximum(before, np.finfo(float).tiny)
        creeps = (both > ALIGNED * np.sqrt(before * now)) & (CREEPING[0] < share) & (share < CREEPING[1])
        share = np.repeat(np.where(creeps, share, 0.0), [own.stop - own.start for own in hosted.bus_spans.values()])
        self._last_step = np.where(share > 0, 0.0, step)
        return step * share / (1 - share)

    def _loading_terms(self) -> "_LoadingTerms":
        """An end's squared current, charging included, is linear. A rating by power multiplies it by the end's v."""
        rated, is_power = np.flatnonzero(self._rated), self.hosted.lines.is_power[:, None]
        lines, v = take(self.hosted.feeder, np.s_[rated, None]), np.column_stack([self._w, self._u])[rated]
        scale, y, flow = np.ones_like(v) / (2 * lines.rating), lines.charging, self._flow[rated, None]
        if self._is_lossless:
            return _LoadingTerms(scale, np.zeros_like(v, dtype=complex), 0 * scale, 0 * scale)
        by_ell, by_flow, by_v = 1 + 2 * (y * lines.impedance).real * [0, 1], 2 * y.conj() * [1, -1], np.abs(y) ** 2
        current = by_ell * np.abs(flow) ** 2 / v[:, :1] + (by_flow.conj() * flow).real + by_v * v
        factor = scale * np.where(is_power, v, (lines.rating / lines.end_currents[:, 0]) ** 2)
        growth = scale * is_power * current
        return _LoadingTerms(
            factor * by_ell, factor * by_flow, factor * by_v + growth, factor * by_v + growth * (1 - v)
        )


@dataclass(frozen=True)
class _LineData:
    """For each bus and the line into it, at the point of linearisation."""

    demand: Complex
    shunt: Complex
    lossy: Complex
    """The impedance, as far as the model counts its losses in the flows."""
    ratio: Complex
    """(P₀ + jQ₀)/w₀."""
    w: Array
    resistance: Array
    weight: Array


@dataclass(frozen=True)
class _LoadingTerms:
    """The squared loading over twice the rating, for each rated line and its upper and lower end."""

    by_ell: Array
    by_flow: Complex
    """By P and by Q."""
    by_voltage: Array
    """By the squared voltage at that end, less 1."""
    constant: Array


def _area_problem(area: Area, at: _LineData, terms: _LoadingTerms, curtails: bool, is_lossless: bool) -> LocalProblem:
    feeder, units, outlets = area.feeder, len(area.inverters.bus), len(area.outlets)
    buses, has_parent, rated = (
        len(feeder.name),
        int(not feeder.is_source[0]),
        np.flatnonzero(np.isfinite(feeder.rating)),
    )
    capped = units if curtails else 0
    problem = LocalProblem(
        free={"q": units, "curtailed": capped, "child_flow": outlets, "child_active": outlets, "parent_u": has_parent},
        states=dict.fromkeys(("flow", "active", "u", "ell", "off_p", "off_q"), buses)
        | {"loading": 2 * len(rated), "chords": 2 * CHORDS * capped},
    )
    x, add, fed = problem.variables, problem.add, np.flatnonzero(feeder.parent >= 0)
    u, ell, z, source = x["u"], x["ell"], feeder.impedance, np.abs(feeder.source_voltage)
    # A source has no line above it, and stands in for its own w.
    w = np.where(feeder.parent >= 0, u[feeder.parent], x["parent_u"] if has_parent else u)

    # The flow into a line = its losses + the demand of its bus − the inverters' output + the flows onward.
    for flow, part, onward in ((x["active"], np.real, x["child_active"]), (x["flow"], np.imag, x["child_flow"])):
        problem.define(flow, part(at.demand))
        add(flow, ell, part(at.lossy))
        add(flow, u, part(at.shunt))
        add(flow[feeder.parent[fed]], flow[fed], 1.0)
        add(flow[area.outlets], onward, 1.0)
    add(x["flow"][area.inverters.bus], x["q"], -1.0)
    add(x["active"][area.inverters.bus[:capped]], x["curtailed"], 1.0)

    # u = w − 2·(r·P + x·Q) + |z|²·ℓ
    problem.define(u, np.where(source > 0, source**2 - 1, 0.0))
    add(u, w, np.where(source > 0, 0.0, 1.0))
    add(u, x["active"], -2 * z.real)
    add(u, x["flow"], -2 * z.imag)
    add(u, ell, np.abs(at.lossy) ** 2)

    # The tangent of ℓ, and the two terms that it leaves out.
    by_w = 0.0 if is_lossless else 1.0
    problem.define(ell, -(np.abs(at.ratio) ** 2))
    add(ell, w, -by_w * np.abs(at.ratio) ** 2)
    for off, flow, ratio in ((x["off_p"], x["active"], at.ratio.real), (x["off_q"], x["flow"], at.ratio.imag)):
        add(ell, flow, 2 * ratio)
        problem.define(off, -ratio)
        add(off, flow, 1.0)
        add(off, w, -by_w * ratio)
        problem.minimize(off, at.weight / at.w)
    problem.price[ell] = at.resistance

    if len(rated):
        problem.define(x["loading"], terms.constant.ravel())
        add(x["loading"], np.column_stack([w, u])[rated].ravel(), terms.by_voltage.ravel())
        for variable, slope in (
            (ell, terms.by_ell),
            (x["active"], terms.by_flow.real),
            (x["flow"], terms.by_flow.imag),
        ):
            add(x["loading"], variable[rated].repeat(2), slope.ravel())
    if has_parent:
        problem.shared.append(np.array([x["flow"][0], x["parent_u"][0], x["active"][0]]))
    problem.shared.extend(np.column_stack([x["child_flow"], u[area.outlets], x["child_active"]]))
    problem.totalled = x["q"]
    return problem
