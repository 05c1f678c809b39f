"""The limits of the linear model: the user's, moved by the margins and by the gap to the AC network."""

from dataclasses import dataclass

import numpy as np

from admm_grid.arrays import Array, Complex, Mask
from admm_grid.control.equilibrium import Equilibrium
from admm_grid.network.hosted import HostedAreas
from admm_grid.network.inverters import Inverters, reactive_limit
from admm_grid.risk.closed_loop import ClosedLoop
from admm_grid.risk.deviations import Deviations
from admm_grid.risk.margins import Span, TwoSided, signed_root
from admm_grid.risk.methods import MarginRules, moment_rule
from admm_grid.risk.sampled_response import SampledResponse
from admm_grid.risk.settings import RiskSettings

ROUNDING = 1e-12


@dataclass(frozen=True)
class Limits:
    """One row per bus: its squared voltage, the reactive flow into it, and its inverter (zeros if it has none)."""

    u_min: Array
    u_max: Array
    flow_min: Array
    """Above `flow_max` where the active flow alone overloads the line."""
    flow_max: Array
    q_min: Array
    q_max: Array
    reserve: Array
    """What the droop may add to the set-point, which must then still be within `q_max`."""
    storage_deficit: Array
    """What the droop would draw from storage beyond its size."""

    @property
    def highest_q(self) -> Array:
        """The reserve row q + reserve ≤ q_max, as a bound on q that never passes the lower one."""
        return np.maximum(self.q_max - self.reserve, self.q_min)

    def excess(self, u: Array, flow: Array) -> dict[str, Array]:
        """How far the network's limits are passed; negative where they hold."""
        line = np.maximum(flow - self.flow_max, self.flow_min - flow)
        return {"v_min": self.u_min - u, "v_max": u - self.u_max, "line": line}

    def deficits(self) -> dict[str, Array]:
        """By how much the droop lacks room whatever the set-points are."""
        return {"reserve": self.reserve - (self.q_max - self.q_min), "storage": self.storage_deficit}

    def lacking(self, hosted: HostedAreas) -> tuple[dict[str, Mask], float]:
        """Where the droop lacks room, and by how much at most; 0 if nowhere."""
        deficits = self.deficits()
        most = hosted.largest("reserve", np.max(list(deficits.values()), axis=0))
        return {kind: amount > ROUNDING for kind, amount in deficits.items()}, most if most > ROUNDING else 0.0


def linear_limits(
    hosted: HostedAreas, loop: ClosedLoop, active_flow: Array, spread: Deviations, pv_sigma: float, risk: RiskSettings
) -> Limits:
    """Margins from standard deviations alone, with every policy idle."""
    units, rule = hosted.inverters, moment_rule(risk)
    margin = rule.margin(spread.u, loop.u_max - loop.u_min)
    # Without a distribution, Chebyshev's bound on P and on Q takes half of ε each.
    factor = np.sqrt(2 * (1 + rule.factor**2)) if isinstance(rule, TwoSided) else rule.factor
    room = signed_root(hosted.feeder.rating**2 - (np.abs(active_flow) + factor * spread.p) ** 2) - factor * spread.q
    cloud = moment_rule(risk.for_inverters).margin(pv_sigma * units.forecast)
    q_range = _inverter_range(hosted, (units.forecast - cloud, units.forecast + cloud), idle_q(units))
    none = np.zeros_like(room)
    return Limits(loop.u_min + margin, loop.u_max - margin, -room, room, *q_range, none, none)


def bare_limits(hosted: HostedAreas, loop: ClosedLoop, active_flow: Array) -> Limits:
    """The user's limits, with no margins."""
    none = np.zeros_like(active_flow)
    return linear_limits(hosted, loop, active_flow, Deviations(none, none, none), 0.0, RiskSettings(method="none"))


def sampled_limits(
    hosted: HostedAreas,
    loop: ClosedLoop,
    model: tuple[Complex, Array],
    nominal: Equilibrium,
    sampled: SampledResponse,
    rules: MarginRules,
    guard: float,
) -> Limits:
    """Move each limit by the gap between the samples' extreme and the linear `model` (flow, u) of the same dispatch.

    The network's limits are drawn in by `guard` too, so that the solver's tolerance cannot break them.
    """
    units, (flow, u), lost = hosted.inverters, model, sampled.lost
    lowest, highest = rules.network.span(sampled.u, loop.u_max - loop.u_min, lost)
    u_range = loop.u_min + (u - lowest) + guard, loop.u_max - (highest - u) - guard

    rated, true_flow = np.isfinite(hosted.feeder.rating), nominal.flow.line_flow()[:, 0]
    loadings = [rule.span(sampled.apparent_flow, lost=lost)[1] for rule in (rules.network, rules.skewed) if rule]
    radius = loop.rating - (np.max(loadings, axis=0) - np.abs(true_flow))
    room, centre = np.full(len(u), np.inf), np.zeros(len(u))
    room[rated] = signed_root(radius * np.abs(radius) - true_flow.real**2) - guard
    centre[rated] = flow.imag[rated] - true_flow.imag

    q_range = _inverter_range(hosted, rules.inverter.span(sampled.p), nominal.response.injection.imag[:, 0])
    reserve = np.maximum(rules.inverter.span(sampled.droop_q)[1], 0.0) * units.is_dispatched
    deficit = np.maximum(rules.inverter.span(sampled.storage)[1] - units.storage, 0.0) * units.is_dispatched
    return Limits(*u_range, centre - room, centre + room, *q_range, hosted.at_buses(reserve), hosted.at_buses(deficit))


def idle_q(units: Inverters) -> Array:
    """The set-points that the user gave, as far as the rating allows them; 0 for the others."""
    most = reactive_limit(units.rating, units.forecast)
    return np.nan_to_num(units.held_q).clip(-most, most)


def _inverter_range(hosted: HostedAreas, p: Span, own_q: Array) -> Span:
    """The rating binds at high PV output and the power factor at low. An inverter that is not dispatched stays put."""
    units = hosted.inverters
    most = np.fmin(reactive_limit(units.rating, p[1]), units.most_q_per_p * np.maximum(p[0], 0.0))
    most[hosted.feeder.is_source[units.bus]] = 0.0
    lower, upper = np.where(units.is_dispatched, [-most, most], own_q)
    return hosted.at_buses(lower), hosted.at_buses(upper)
