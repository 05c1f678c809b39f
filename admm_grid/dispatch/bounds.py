"""The limits that the agents keep at the forecast: the user's, drawn in by the margins."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from admm_grid.arrays import Array, Mask
from admm_grid.network.hosted import HostedAreas
from admm_grid.network.inverters import Inverters, reactive_limit
from admm_grid.risk.closed_loop import ClosedLoop
from admm_grid.risk.margins import Factor, Span

ROUNDING = 1e-12
NETWORK_ROWS = {"v_min": "bus", "v_max": "bus", "line": "line", "own": "own"}
"""What each kind of limit has a row for. The other kinds have one for each inverter."""


@dataclass(frozen=True)
class Limits:
    u_min: Array
    """With `u_max`, of each bus's squared voltage."""
    u_max: Array
    loading: Array
    """Of each rated line. Below 0 where the margin is more than the rating."""
    q_min: Array
    """This and the rest are by inverter."""
    q_max: Array
    reserve: Array
    """What the droop may add to the set-point, which must then still be within `q_max`."""
    storage_deficit: Array
    """What the droop would draw from storage beyond its size."""
    p_low: Array
    """With `p_high`, the outputs between which the reactive range must hold, if there is no cap."""
    p_high: Array
    p_shift: Array
    """What the output at the forecast has beyond that in the agents' model, as where a policy lowers it."""
    own_max: Array
    """Of the excess of each of the user's own limits."""

    @staticmethod
    def rows(field: str) -> str:
        return {"u_min": "bus", "u_max": "bus", "loading": "line", "own_max": "own"}.get(field, "inverter")

    @property
    def highest_q(self) -> Array:
        """The reserve row q + reserve ≤ q_max, as a bound on q that never passes the lower one."""
        return np.maximum(self.q_max - self.reserve, self.q_min)

    def of(self, hosted: HostedAreas, agent: int) -> "Limits":
        return Limits(**{name: values[hosted.spans[self.rows(name)][agent]] for name, values in vars(self).items()})

    def excess(self, u: Array, loading: Array) -> dict[str, Array]:
        """How far the network's limits are passed; negative where they hold."""
        return {"v_min": self.u_min - u, "v_max": u - self.u_max, "line": loading - self.loading}

    def widened(self, by: Mapping[str, Array]) -> "Limits":
        u_min, u_max = self.u_min - by["v_min"], self.u_max + by["v_max"]
        return replace(self, u_min=u_min, u_max=u_max, loading=self.loading + by["line"])

    def deficits(self) -> dict[str, Array]:
        """By how much the droop lacks room whatever the set-points are."""
        return {"reserve": self.reserve - (self.q_max - self.q_min), "storage": self.storage_deficit}


def rows_of(kind: str) -> str:
    return NETWORK_ROWS.get(kind, "inverter")


def worst_by_agent(hosted: HostedAreas, amounts: Mapping[str, Array | Mask]) -> Array:
    """Over several kinds of limit, and at least 0."""
    return np.max([hosted.by_agent(rows_of(kind), values) for kind, values in amounts.items()], axis=0)


def limits_within(loop: ClosedLoop, p: Span) -> Limits:
    """The user's limits on the network, and the reactive ranges that hold within `p` and at the forecast."""
    units, none = loop.hosted.inverters, np.zeros(len(p[0]))
    p = np.minimum(p[0], units.output), np.maximum(p[1], units.output)
    at_source = loop.hosted.feeder.is_source[units.bus]
    low, high = np.where(at_source, np.clip(0.0, *units.reactive_range(*p)), units.reactive_range(*p))
    q_min, q_max = np.where(units.is_dispatched, [low, high], idle_q(units))
    own_max = np.zeros(len(loop.hosted.own_numbers))
    return Limits(loop.u_min, loop.u_max, loop.rating, q_min, q_max, none, none, *p, none, own_max)


def bare_limits(loop: ClosedLoop) -> Limits:
    """With no margins."""
    return limits_within(loop, (loop.hosted.inverters.output,) * 2)


def no_limits(hosted: HostedAreas) -> Limits:
    """For a run that ended before it had any."""
    open_, none, p = (
        np.full(len(hosted.feeder.name), np.inf),
        np.zeros(len(hosted.inverters.bus)),
        hosted.inverters.output,
    )
    return Limits(
        -open_, open_, hosted.lines.rating, none, none, none, none, p, p, none, np.zeros(len(hosted.own_numbers))
    )


def gaussian_outputs(units: Inverters, pv_sigma: float, rule: Factor) -> Span:
    cloud = rule.margin(pv_sigma * units.forecast)
    return units.available(units.forecast - cloud), units.available(units.forecast + cloud)


def idle_q(units: Inverters) -> Array:
    """The set-points that the user gave, as far as the inverter allows them; 0 for the others."""
    most = reactive_limit(units.rating, units.output)
    return np.nan_to_num(units.held_q).clip(*units.own_range(units.output)).clip(-most, most)


def sharing_weights(units: Inverters) -> Array:
    """Inverters at one bus are alike to the network. This slight cost shares the work among them by their ratings."""
    return 1e-8 / np.maximum(units.rating, 1e-4)
