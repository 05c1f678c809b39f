"""Running set-points through the closed-loop network, and seeing which limits break."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from admm_grid.arrays import Array, Complex, Mask
from admm_grid.control.equilibrium import Controls, Equilibrium, SetPoints
from admm_grid.powerflow.flow import Flow
from admm_grid.risk.sampling import Forecast, SamplePlan

# A value this close to its limit is on it: the power flow is no more exact.
ROUNDING = 1e-8
NETWORK_LIMITS = ("v_min", "v_max", "line")
INVERTER_LIMITS = ("q_min", "q_max", "rating", "power_factor", "storage")


@dataclass(frozen=True)
class ClosedLoop:
    """The hosted areas' network, controls and forecasts, with the limits as the user set them."""

    flow: Callable[[Complex], Flow]
    controls: Controls
    pv: Forecast
    load: Forecast
    u_min: Array
    """With `u_max`, in the terms of `Flow.squared_voltage`; infinite at a source."""
    u_max: Array
    rating: Array
    """For the rows of `Flow.line_flow`."""
    jointly: tuple[str, ...]
    """The kinds of limit that count in the joint rate."""

    def at_forecast(self, set_points: SetPoints) -> Equilibrium:
        return self.operate(set_points, *self.forecast())

    def forecast(self) -> tuple[Array, Complex]:
        """The PV outputs and the loads with no error, as one sample."""
        return self.pv.value[:, None].real, self.load.value[:, None].astype(complex)

    def operate(self, set_points: SetPoints, pv: Array, load: Complex) -> Equilibrium:
        return self.controls.operate(self.flow(load), set_points, pv)

    def sample(self, draw: SamplePlan, block: int) -> tuple[Array, Complex]:
        errors = draw.settings
        pv = self.pv.sample("pv", errors.pv_sigma, errors.pv_correlation, draw, block)
        load = self.load.sample("load", errors.load_sigma, errors.load_correlation, draw, block)
        return cast(Array, pv), cast(Complex, load)

    def violations(self, operation: Equilibrium) -> dict[str, Mask]:
        """For each kind of limit, which elements break it in which samples. A failed sample breaks the network's."""
        flow, response, units = operation.flow, operation.response, self.controls.inverters
        with np.errstate(all="ignore"):
            u, p, q = flow.squared_voltage(), response.injection.real, response.injection.imag
            limited = np.isfinite(self.u_max)[:, None]
            return {
                "v_min": (u < self.u_min[:, None] - ROUNDING) | (limited & operation.failed),
                "v_max": (u > self.u_max[:, None] + ROUNDING) | (limited & operation.failed),
                "line": (np.abs(flow.line_flow()) > self.rating[:, None] + ROUNDING) | operation.failed,
                "q_min": response.asked_q < -response.capacity - ROUNDING,
                "q_max": response.asked_q > response.capacity + ROUNDING,
                "rating": p**2 + q**2 > (units.rating[:, None] + ROUNDING) ** 2,
                "power_factor": np.abs(q) > units.most_q_per_p[:, None] * p + ROUNDING,
                "storage": response.asked_storage > units.storage[:, None] + ROUNDING,
            }
