"""The inverters of a feeder."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from admm_grid.arrays import Array, Complex, Index, Mask, Names
from admm_grid.network.model import BusName, first_node
from admm_grid.network.settings import InverterSettings


@dataclass(frozen=True)
class Inverters:
    """Per unit, at most one to a bus. The fields are those of `InverterSettings`."""

    number: Index
    """The place in the user's list."""
    name: Names
    bus: Index
    rating: Array
    forecast: Array
    policy: Names
    most_q_per_p: Array
    """The power-factor limit as tan φ; NaN where there is none."""
    held_q: Array
    """NaN unless the user gave the set-point."""
    droop_q: Array
    """Both gains are 0 under any other policy."""
    droop_p: Array
    storage: Array
    reference_flow: Complex
    power_factor: Array
    v_ref: Array
    v_width: Array
    loss_weight: Array
    voltage_weight: Array

    @property
    def has_set_point(self) -> Mask:
        """The other policies work from local measurements alone."""
        return (self.policy == "fixed") | (self.policy == "droop")

    @property
    def is_dispatched(self) -> Mask:
        return self.has_set_point & np.isnan(self.held_q)

    @property
    def responds(self) -> Mask:
        return ~self.has_set_point | (self.droop_q > 0) | (self.droop_p > 0)


def make_inverters(rows: Sequence[InverterSettings], buses: Iterable[BusName], base_mva: float) -> Inverters:
    index = {name: position for position, name in enumerate(buses)}

    def column(key: str) -> Array:
        return np.array([getattr(row, key) for row in rows], dtype=float)

    policy = np.array([row.policy for row in rows], dtype=object)
    active, reactive = np.nan_to_num([column("reference_flow_mw"), column("reference_flow_mvar")])
    return Inverters(
        number=np.arange(len(rows)),
        name=np.array([row.bus for row in rows], dtype=object),
        bus=np.array([index[first_node(row.bus)] for row in rows], dtype=np.intp),
        rating=column("rating_mva") / base_mva,
        forecast=column("forecast_mw") / base_mva,
        policy=policy,
        most_q_per_p=np.tan(np.arccos(column("min_power_factor"))),
        held_q=column("q_mvar") / base_mva,
        droop_q=column("droop_q") * (policy == "droop"),
        droop_p=column("droop_p") * (policy == "droop"),
        storage=column("storage_mw") / base_mva,
        reference_flow=(active + 1j * reactive) / base_mva,
        power_factor=column("power_factor"),
        v_ref=column("v_ref_pu"),
        v_width=column("v_width_pu"),
        loss_weight=column("loss_weight"),
        voltage_weight=column("voltage_weight"),
    )


NO_INVERTERS = make_inverters([], [], 1.0)


def reactive_limit(rating: Array, active_power: Array) -> Array:
    """Largest |q| that the rating leaves: sqrt(S² − p²), or 0 when p takes it all (Hassan et al., eq. 5)."""
    return np.sqrt(np.maximum(rating**2 - active_power**2, 0.0))
