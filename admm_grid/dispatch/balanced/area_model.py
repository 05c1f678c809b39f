"""One area of a radial feeder: the DistFlow equations, linearised (Hassan et al., eq. 1 to 3, with their losses)."""

from dataclasses import dataclass

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.dispatch.area import AreaModel, Injects, Variables
from admm_grid.dispatch.balanced.lindistflow import LEAST_RESISTANCE
from admm_grid.network.hosted import Area
from agents.local.problem import LocalProblem


@dataclass(frozen=True)
class LineData:
    """For each bus and the line into it, at the point of linearisation."""

    demand: Complex
    shunt: Complex
    iron: Array
    lossy: Complex
    """The impedance, as far as the model counts its losses in the flows."""
    ratio: Complex
    """(P₀ + jQ₀)/w₀."""
    w: Array
    u: Array
    resistance: Array


@dataclass(frozen=True)
class LoadingTerms:
    """The squared loading over twice the rating, for each rated line and its upper and lower end."""

    by_ell: Array
    by_flow: Complex
    """By P and by Q."""
    by_voltage: Array
    """By the squared voltage at that end, less 1."""
    constant: Array


class RadialAreaModel(AreaModel):
    """`active` and `flow` are the P and Q into each bus's line, and `ell` its squared current."""

    line_ends, readings = 2, np.zeros(0)

    def __init__(
        self, agent: int, area: Area, at: LineData, terms: LoadingTerms, own: Variables, is_lossless: bool
    ) -> None:
        self.agent, self._area, self._at, self._terms, feeder = agent, area, at, terms, area.feeder
        self.nodes, self.squared_voltage = feeder, at.u
        buses, outlets, has_parent = len(feeder.name), len(area.outlets), int(not feeder.is_source[0])
        self._rated, self._weight = np.flatnonzero(np.isfinite(feeder.rating)), np.zeros(buses)
        states = dict.fromkeys(("flow", "active", "u", "ell", "off_p", "off_q"), buses)
        self.problem = LocalProblem(
            free=own.free | {"child_flow": outlets, "child_active": outlets, "parent_u": has_parent},
            states=states | {"loading": 2 * len(self._rated)} | own.states,
        )
        self._x = x = self.problem.variables
        # The squared voltage above each line. A source has no line above it, and stands in for its own.
        self._w = np.where(feeder.parent >= 0, x["u"][feeder.parent], x["parent_u"] if has_parent else x["u"])
        self._balance_power(own.injects)
        self._drop_voltage()
        self._linearise_current(by_w=0.0 if is_lossless else 1.0)
        self._define_loading()
        self._share_borders(bool(has_parent))

    def minimize_losses(self) -> None:
        """Σ r·ℓ (eq. 14): the tangent of ℓ, and the two squares that the tangent leaves out."""
        self.problem.price[self._x["ell"]] = self._at.resistance
        self._price_conductance(self._at.iron)
        self._weight += np.maximum(self._at.resistance, LEAST_RESISTANCE)

    def minimize_extra_demand(self) -> None:
        self._price_conductance(self._at.shunt.real - self._at.iron)

    def add_loading_curvature(self, multipliers: Array) -> None:
        self._weight[self._rated] += multipliers * self._terms.by_ell.max(axis=1)

    def finished(self) -> LocalProblem:
        for off in ("off_p", "off_q"):
            self.problem.minimize(self._x[off], np.maximum(self._weight, LEAST_RESISTANCE) / self._at.w)
        return self.problem

    def _price_conductance(self, conductance: Array) -> None:
        self.problem.price[self._x["u"]] += conductance
        self.problem.constant += conductance.sum()

    def _balance_power(self, injects: Injects) -> None:
        """A line's flow = its losses + its bus's demand − the inverters' output + the flows onward (eq. 1, 2)."""
        problem, x, at, area = self.problem, self._x, self._at, self._area
        parent, fed = area.feeder.parent, np.flatnonzero(area.feeder.parent >= 0)
        for flow, part, onward in ((x["active"], np.real, x["child_active"]), (x["flow"], np.imag, x["child_flow"])):
            problem.define(flow, part(at.demand))
            problem.add(flow, x["ell"], part(at.lossy))
            problem.add(flow, x["u"], part(at.shunt))
            problem.add(flow[parent[fed]], flow[fed], 1.0)
            problem.add(flow[area.outlets], onward, 1.0)
            for name, power in injects.items():
                if np.any(share := part(np.asarray(power))):
                    problem.add(flow[area.inverters.bus], x[name], -share)

    def _drop_voltage(self) -> None:
        """u = w − 2·(r·P + x·Q) + |z|²·ℓ (eq. 3)."""
        problem, x, feeder = self.problem, self._x, self._area.feeder
        u, z, source = x["u"], feeder.impedance, np.abs(feeder.source_voltage)
        problem.define(u, np.where(source > 0, source**2 - 1, 0.0))
        problem.add(u, self._w, np.where(source > 0, 0.0, 1.0))
        problem.add(u, x["active"], -2 * z.real)
        problem.add(u, x["flow"], -2 * z.imag)
        problem.add(u, x["ell"], np.abs(self._at.lossy) ** 2)

    def _linearise_current(self, by_w: float) -> None:
        """The tangent of ℓ = (P² + Q²)/w, and how far P and Q are off it."""
        problem, x, ratio = self.problem, self._x, self._at.ratio
        problem.define(x["ell"], -(np.abs(ratio) ** 2))
        problem.add(x["ell"], self._w, -by_w * np.abs(ratio) ** 2)
        for off, flow, part in ((x["off_p"], x["active"], ratio.real), (x["off_q"], x["flow"], ratio.imag)):
            problem.add(x["ell"], flow, 2 * part)
            problem.define(off, -part)
            problem.add(off, flow, 1.0)
            problem.add(off, self._w, -by_w * part)

    def _define_loading(self) -> None:
        problem, x, terms, rated = self.problem, self._x, self._terms, self._rated
        if not len(rated):
            return
        problem.define(x["loading"], terms.constant.ravel())
        problem.add(x["loading"], np.column_stack([self._w, x["u"]])[rated].ravel(), terms.by_voltage.ravel())
        for name, slope in (("ell", terms.by_ell), ("active", terms.by_flow.real), ("flow", terms.by_flow.imag)):
            problem.add(x["loading"], x[name][rated].repeat(2), slope.ravel())

    def _share_borders(self, has_parent: bool) -> None:
        """On each line between areas both sides copy the flows, and the voltage at its upper end (eq. 21, 22)."""
        x = self._x
        if has_parent:
            self.problem.shared.append(np.array([x["flow"][0], x["parent_u"][0], x["active"][0]]))
        self.problem.shared.extend(np.column_stack([x["child_flow"], x["u"][self._area.outlets], x["child_active"]]))
