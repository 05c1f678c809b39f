"""Running set-points through the closed-loop network, and seeing which limits break."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from admm_grid.arrays import Array, Complex, Mask
from admm_grid.control.equilibrium import Controls, Equilibrium, SetPoints
from admm_grid.control.switching import ControlQueue
from admm_grid.network.hosted import HostedAreas
from admm_grid.powerflow.flow import Flow, StartFlow
from admm_grid.powerflow.nodal import NodalFlow
from admm_grid.risk.own_limits import OwnLimits
from admm_grid.risk.sampling import Forecast, SamplePlan

# A value this close to its limit is on it: the power flow is no more exact.
ROUNDING = 1e-8
NETWORK_LIMITS = ("v_min", "v_max", "line", "own")
INVERTER_LIMITS = ("q_min", "q_max", "rating", "power_factor", "storage")


@dataclass(frozen=True)
class ClosedLoop:
    """The hosted areas' network, controls and forecasts, with the limits as the user set them."""

    hosted: HostedAreas
    flow: StartFlow
    controls: Controls
    pv: Forecast
    load: Forecast
    u_min: Array
    """With `u_max`, in the terms of `Flow.squared_voltage`; infinite at a source."""
    u_max: Array
    rating: Array
    """For the rows of `Flow.loading`."""
    jointly: tuple[str, ...]
    """The kinds of limit that count in the joint rate."""
    acting_switches: int = 0
    """How many regulators and switched capacitors of the whole feeder follow their own controls."""
    own_limits: OwnLimits | None = None

    @property
    def width(self) -> Array:
        return self.u_max - self.u_min

    def at_forecast(self, set_points: SetPoints, switching: bool = False) -> Equilibrium:
        """The switches stay at the set-points' positions, unless they are `switching`."""
        return self.operate(set_points, *self.forecast(), switching=switching)

    def own_excess(self, flow: Flow) -> Array:
        """Of the user's own limits."""
        return self.own_limits.excess(cast(NodalFlow, flow)) if self.own_limits else flow.positions[:0]

    def widened(self, by: Mapping[str, Array]) -> "ClosedLoop":
        u_min, u_max = self.u_min - by["v_min"], self.u_max + by["v_max"]
        return replace(self, u_min=u_min, u_max=u_max, rating=self.rating + by["line"])

    def would_switch(self, set_points: SetPoints) -> bool:
        """Whether any control would leave the set-points' positions, at the forecast."""
        if not self.acting_switches:
            return False
        rest = self.at_forecast(set_points)
        return ControlQueue(self.hosted, rest.flow.positions).act(rest.flow.readings(), rest.failed)

    def forecast(self) -> tuple[Array, Complex]:
        """The PV outputs and the loads with no error, as one sample."""
        return self.pv.value[:, None].real, self.load.value[:, None].astype(complex)

    def operate(
        self,
        set_points: SetPoints,
        pv: Array,
        load: Complex,
        earlier: Equilibrium | None = None,
        tolerance: float | None = None,
        switching: bool = True,
    ) -> Equilibrium:
        """Run inverters and switches to rest for each column, starting from an `earlier` rest."""
        flow = self.flow(load, earlier and earlier.flow)
        if set_points.positions is not None:
            flow.positions = np.broadcast_to(set_points.positions.T, flow.positions.T.shape).T
        rest = self.controls.operate(flow, set_points, pv, tolerance, earlier.answer if earlier else 0.0)
        if not (switching and self.acting_switches):
            return rest
        queue = ControlQueue(self.hosted, flow.positions)
        while queue.act(flow.readings(), rest.failed):
            flow.positions = queue.positions
            rest = self.controls.operate(flow, set_points, pv, tolerance, rest.answer)
        return rest

    def sample_pv(self, draw: SamplePlan, block: int) -> Array:
        return cast(Array, self.pv.sample("pv", draw.settings.pv_sigma, draw.settings.pv_correlation, draw, block))

    def sample(self, draw: SamplePlan, block: int) -> tuple[Array, Complex]:
        load = self.load.sample("load", draw.settings.load_sigma, draw.settings.load_correlation, draw, block)
        return self.sample_pv(draw, block), cast(Complex, load)

    def violations(self, operation: Equilibrium, own: Array | None = None) -> dict[str, Mask]:
        """For each kind of limit, which elements break it in which samples. A failed sample breaks the network's.

        `own` is the `own_excess`, if it is known already.
        """
        own = self.own_excess(operation.flow) if own is None else own
        flow, response, units = operation.flow, operation.response, self.controls.inverters
        with np.errstate(all="ignore"):
            u, p, q = flow.squared_voltage(), response.injection.real, response.injection.imag
            limited = np.isfinite(self.u_max)[:, None]
            return {
                "v_min": (u < self.u_min[:, None] - ROUNDING) | (limited & operation.failed),
                "v_max": (u > self.u_max[:, None] + ROUNDING) | (limited & operation.failed),
                "line": (flow.loading() > self.rating[:, None] + ROUNDING) | operation.failed,
                "own": (own > ROUNDING) | operation.failed,
                "q_min": response.asked_q < response.q_range[0] - ROUNDING,
                "q_max": response.asked_q > response.q_range[1] + ROUNDING,
                "rating": p**2 + q**2 > (units.rating[:, None] + ROUNDING) ** 2,
                "power_factor": np.abs(q) > units.most_q_per_p[:, None] * p + ROUNDING,
                "storage": response.asked_storage > units.storage[:, None] + ROUNDING,
            }
