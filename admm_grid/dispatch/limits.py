"""The limits of the linear model, after the margins."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from admm_grid.arrays import Array
from admm_grid.control.capacity import reactive_limit
from admm_grid.network.region import Region
from admm_grid.risk.settings import RiskSettings, UncertaintySettings
from admm_grid.risk.spread import linear_spread


@dataclass(frozen=True)
class Limits:
    """One row per bus: its squared voltage, its inverter (0 to 0 if it has none), and the reactive flow into it."""

    u_min: Array
    u_max: Array
    q_min: Array
    q_max: Array
    flow_max: Array
    """Negative where the active flow alone overloads the line."""

    def excess(self, u: Array, flow: Array) -> dict[str, Array]:
        """How far the network's limits are passed; negative where they hold."""
        return {"v_min": self.u_min - u, "v_max": u - self.u_max, "line": np.abs(flow) - self.flow_max}


def reactive_room(rating: Array, active_flow: Array) -> Array:
    """The |Q| that a line has room for. It continues below 0, so that an overload has a size."""
    square = np.where(rating > 0, rating**2, 0.0) - active_flow**2
    return np.sign(square) * np.sqrt(np.abs(square))


def gaussian_limits(region: Region, active_flow: Array, errors: UncertaintySettings, risk: RiskSettings) -> Limits:
    """Keep z = Φ⁻¹(1 − ε) standard deviations from each limit."""
    feeder, inverters = region.feeder, region.inverters
    z = NormalDist().inv_cdf(1 - risk.epsilon) if risk.method == "gaussian" else 0.0
    spread = linear_spread(region, errors)
    q_max = region.at_buses(reactive_limit(inverters.rating, inverters.forecast * (1 + z * errors.pv_sigma)))
    q_max[feeder.is_source] = 0.0
    ratio = np.abs(feeder.ratio)
    return Limits(
        u_min=np.where(feeder.is_source, -np.inf, (feeder.v_min / ratio) ** 2 + z * spread.u),
        u_max=np.where(feeder.is_source, np.inf, (feeder.v_max / ratio) ** 2 - z * spread.u),
        q_min=-q_max,
        q_max=q_max,
        flow_max=reactive_room(feeder.rating, np.abs(active_flow) + z * spread.p) - z * spread.q,
    )
