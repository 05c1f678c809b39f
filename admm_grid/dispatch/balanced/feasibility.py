"""An exact test of feasibility by passes between neighbours.

All that a subtree can do is a convex polygon in the plane of the squared voltage u above it and the reactive flow Q
into it. Polygons combine on the way up, and the limits can be met exactly when the source's is not empty.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from admm_grid.arrays import Array
from admm_grid.dispatch.bounds import ROUNDING, Limits, worst_by_agent
from admm_grid.dispatch.outcome import Dispatch
from admm_grid.network.hosted import RadialAreas
from admm_grid.powerflow.lindistflow import dispatched_flow, fixed_demand, lindistflow
from admm_grid.risk.tuning import Bracket

# The least widening is found to this share of itself.
PRECISION = 1e-6
# In each of these, every inverter is at the same share of its range.
SIMPLE_DISPATCHES = 9

Corner = tuple[float, float]


class Polygon(NamedTuple):
    """Its lower and upper sides as piecewise-linear functions Q(u); the first row of each is u."""

    lower: Array
    upper: Array

    def at(self, u: Array | float) -> Array:
        return np.array([np.interp(u, *self.lower), np.interp(u, *self.upper)])


def find_shortfall(hosted: RadialAreas, idle: Dispatch, active_flow: Array, most_flow: Array) -> Dispatch | None:
    """None if the limits can be met. Otherwise the plan that meets them when all are widened alike and least."""
    limits, rated = idle.limits, np.isfinite(hosted.feeder.rating)
    lacking = limits.deficits()
    deficit, *misses = hosted.tree.agree("feasible", [worst_by_agent(hosted, lacking), *_misses(hosted, idle)])
    if deficit <= ROUNDING and not all(misses):
        return None
    reach, unmet = _Reach(hosted, active_flow, limits, most_flow), {k: by > ROUNDING for k, by in lacking.items()}
    if reach.is_feasible(0.0):
        is_met = deficit <= ROUNDING
        return (
            None if is_met else replace(idle, status="infeasible", q=reach.set_points(), unmet=unmet, shortfall=deficit)
        )
    bracket = Bracket(0.0, 1e-3)
    while not reach.is_feasible(bracket.high):
        bracket = Bracket(bracket.high, 8 * bracket.high)
    while bracket.width > PRECISION * bracket.high + ROUNDING:
        bracket.narrow(middle := (bracket.low + bracket.high) / 2, is_above=reach.is_feasible(middle))
    reach.is_feasible(bracket.high)
    q = reach.set_points()

    def excess(q: Array) -> tuple[dict[str, Array], Array]:
        flow, u = dispatched_flow(hosted, idle.p + 1j * q)
        return limits.excess(u, limits.loading) | {"line": (np.abs(flow.imag) - most_flow)[rated]}, flow.imag[rated]

    # First come the limits that are passed even when every inverter does all it can for them.
    (low, most), (high, least) = excess(limits.q_min), excess(limits.highest_q)
    blamed = {kind: np.minimum(low[kind], high[kind]) > 0 for kind in low}
    blamed["line"] = np.abs(np.clip(0.0, least, most)) > most_flow[rated]
    if not hosted.tree.agree("blame", [worst_by_agent(hosted, blamed)])[0]:
        # Each limit can be met alone. Those that use up the widening are the ones in conflict.
        blamed = {kind: amount > 0.999 * bracket.low for kind, amount in excess(q)[0].items()}
    return replace(idle, status="infeasible", q=q, unmet=blamed | unmet, shortfall=max(bracket.high, deficit))


def _misses(hosted: RadialAreas, idle: Dispatch) -> list[Array]:
    """By agent, how far some simple dispatches pass the limits. If one does not, no polygons are needed."""
    limits, feeder = idle.limits, hosted.feeder
    q = np.linspace(limits.q_min, limits.highest_q, SIMPLE_DISPATCHES, axis=1)
    flow, u = lindistflow(hosted, fixed_demand(feeder)[:, None] - hosted.at_buses(idle.p[:, None] + 1j * q))
    columns = zip(u.T, np.abs(flow[np.isfinite(feeder.rating)]).T, strict=True)
    return [worst_by_agent(hosted, limits.excess(*column)) for column in columns]


class _Reach:
    def __init__(self, hosted: RadialAreas, active_flow: Array, limits: Limits, most_flow: Array) -> None:
        feeder = hosted.feeder
        self.hosted, self.limits, self.most_flow = hosted, limits, most_flow
        self.own = fixed_demand(feeder).imag[:, None] - hosted.at_buses(
            np.column_stack([limits.highest_q, limits.q_min])
        )
        self.drop, self.slope = 2 * feeder.impedance.real * active_flow, 2 * feeder.impedance.imag
        self.source_u = np.abs(feeder.source_voltage) ** 2
        # For each bus, the polygon of each line out of it, keyed by the bus it feeds or by -1 - its outlet.
        self.lines: list[dict[int, Polygon | None]] = []

    def is_feasible(self, widening: float) -> bool:
        self.lines = [{} for _ in self.own]

        def step(agent: int, from_children: list[Polygon | None]) -> Polygon | None:
            area, start = self.hosted.areas[agent], self.hosted.bus_spans[agent].start
            for link, (outlet, polygon) in enumerate(zip(area.outlets, from_children, strict=True)):
                self.lines[start + outlet][-1 - link] = polygon
            for bus, parent in reversed(list(enumerate(area.feeder.parent.tolist(), start))):
                polygon = self._above(bus, widening)
                if polygon is None:
                    return None
                if parent >= 0:
                    self.lines[start + parent][bus] = polygon
            return polygon

        tree = self.hosted.tree
        return tree.announce("feasible", tree.up("reach", step) is not None)

    def set_points(self) -> Array:
        """A pass down that shares each bus's flow out, at the same point of every branch's range."""
        shares = np.zeros(len(self.own))

        def step(agent: int, from_parent: Corner) -> list[Corner]:
            span = self.hosted.bus_spans[agent]
            given = {span.start: from_parent}
            for bus in range(span.start, span.stop):
                u, flow = (self.source_u[bus], np.nan) if self.source_u[bus] else given[bus]
                u -= 0.0 if self.source_u[bus] else self.drop[bus] + self.slope[bus] * flow
                low, high = np.array([self.own[bus], *(line.at(u) for line in self.lines[bus].values() if line)]).T
                free = self.source_u[bus] or (high - low).sum() < ROUNDING
                share = 0.5 if free else np.clip((flow - low.sum()) / (high - low).sum(), 0.0, 1.0)
                shares[bus], onward = share, (low + share * (high - low))[1:]
                given.update({key: (u, flow) for key, flow in zip(self.lines[bus], onward, strict=True)})
            return [given[-1 - link] for link in range(len(self.hosted.areas[agent].outlets))]

        self.hosted.tree.down("reach", step)
        highest = self.limits.highest_q
        return highest - shares[self.hosted.inverters.bus] * (highest - self.limits.q_min)

    def _above(self, bus: int, widening: float) -> Polygon | None:
        """The polygon at the upper end of the line into a bus: flows add at equal u, and the line shears the sum."""
        lines = [line for line in self.lines[bus].values() if line]
        if len(lines) < len(self.lines[bus]):
            return None
        least = self.source_u[bus] or self.limits.u_min[bus] - widening
        most = self.source_u[bus] or self.limits.u_max[bus] + widening
        for line in lines:
            least, most = max(least, line.lower[0, 0]), min(most, line.lower[0, -1])
        if least > most + ROUNDING:
            return None
        u = np.unique(np.concatenate([[least, most], *(side[0] for line in lines for side in line)]).clip(least, most))
        low, high = self.own[bus][:, None] + sum((line.at(u) for line in lines), np.zeros((2, len(u))))
        corners = list(zip([*u.tolist(), *u[::-1].tolist()], [*low.tolist(), *high[::-1].tolist()], strict=True))
        floor, ceiling = -self.most_flow[bus] - widening, self.most_flow[bus] + widening
        if floor > low.min() or ceiling < high.max():
            corners = _clip(_clip(corners, 1.0, ceiling), -1.0, -floor)
        drop, slope = float(self.drop[bus]), float(self.slope[bus])
        corners = [(u + drop + slope * flow, flow) for u, flow in corners]
        return Polygon(_side(corners, 1.0), _side(corners, -1.0)) if corners else None


def _clip(corners: list[Corner], sign: float, most: float) -> list[Corner]:
    """The part of a polygon where sign·Q ≤ most."""
    kept = []
    for (u0, q0), (u1, q1) in zip(corners, corners[1:] + corners[:1], strict=True):
        if sign * q0 <= most:
            kept.append((u0, q0))
        if (sign * q0 <= most) != (sign * q1 <= most):
            kept.append((u0 + (u1 - u0) * (sign * most - q0) / (q1 - q0), sign * most))
    return kept


def _side(corners: list[Corner], sign: float) -> Array:
    """The lower side of the convex hull (sign 1) or its upper side (sign -1), by Andrew's monotone chain."""
    chain: list[Corner] = []
    for u, q in sorted([(u, sign * q) for u, q in corners]):
        if chain and u == chain[-1][0]:
            continue
        while len(chain) > 1:
            (u0, q0), (u1, q1) = chain[-2:]
            if (u1 - u0) * (q - q0) > (q1 - q0) * (u - u0):
                break
            chain.pop()
        chain.append((u, q))
    return np.array([[u for u, _ in chain], [sign * q for _, q in chain]])
