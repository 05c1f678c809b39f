"""The inverters of a feeder."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from admm_grid.arrays import Array, Complex, Index, Mask, Names
from admm_grid.network.curves import STANDARD_VOLT_VAR, STANDARD_VOLT_WATT, stacked
from admm_grid.network.model import BusName, first_node
from admm_grid.network.settings import BatterySettings, InverterSettings


@dataclass(frozen=True)
class Inverters:
    """Per unit. The fields are those of `InverterSettings`."""

    number: Index
    """The place in the user's list."""
    name: Names
    bus: Index
    rating: Array
    forecast: Array
    policy: Names
    most_q_per_p: Array
    """The power-factor limit as tan φ; NaN where there is none."""
    q_min: Array
    """With `q_max` and `p_limit`, infinite where there is none."""
    q_max: Array
    p_limit: Array
    no_vars_below: Array
    full_vars_above: Array
    cut_out: Array
    prefers_q: Mask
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
    volt_var_curve: Array
    """With `volt_watt_curve`, a row of points for each inverter."""
    volt_watt_curve: Array
    vars_of_available: Mask
    """With `watts_of_available`, whether that curve's base is what is available, not the rating."""
    watts_of_available: Mask
    loss_weight: Array
    voltage_weight: Array
    is_battery: Mask
    """Whether it is a battery's, and has no PV. Its `storage` is then its power."""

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

    @property
    def output(self) -> Array:
        """The active power at the forecast, with no cap."""
        return self.available(self.forecast)

    def available(self, pv: Array) -> Array:
        return np.where(pv >= self.cut_out, np.minimum(pv, self.p_limit), 0.0)

    def own_range(self, p: Array) -> tuple[Array, Array]:
        """The inverter's own reactive limits at this active power, apart from its rating."""
        is_ramping = p < self.full_vars_above
        share = np.where(p >= self.no_vars_below, np.where(is_ramping, p, 1.0), 0.0)
        share = share / np.where(is_ramping, self.full_vars_above, 1.0)
        return share * np.maximum(self.q_min, -self.rating), share * np.minimum(self.q_max, self.rating)

    def reactive_range(self, low_p: Array, high_p: Array) -> tuple[Array, Array]:
        """What holds at any output between these: the rating binds at the high one, and the rest at the low."""
        low_p = np.maximum(low_p, 0.0)
        most = np.fmin(reactive_limit(self.rating, high_p), self.most_q_per_p * low_p)
        low, high = self.own_range(low_p)
        return low.clip(-most, most), high.clip(-most, most)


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
        q_min=np.fmax(column("q_min_mvar"), -np.inf) / base_mva,
        q_max=np.fmin(column("q_max_mvar"), np.inf) / base_mva,
        p_limit=np.fmin(column("p_limit_mw"), np.inf) / base_mva,
        no_vars_below=column("no_vars_below_mw") / base_mva,
        full_vars_above=column("full_vars_above_mw") / base_mva,
        cut_out=column("cut_out_mw") / base_mva,
        prefers_q=np.array([row.priority == "reactive" for row in rows], dtype=bool),
        held_q=column("q_mvar") / base_mva,
        droop_q=column("droop_q") * (policy == "droop"),
        droop_p=column("droop_p") * (policy == "droop"),
        storage=column("storage_mw") / base_mva,
        reference_flow=(active + 1j * reactive) / base_mva,
        power_factor=column("power_factor"),
        v_ref=column("v_ref_pu"),
        v_width=column("v_width_pu"),
        volt_var_curve=stacked([row.volt_var_curve or STANDARD_VOLT_VAR for row in rows]),
        volt_watt_curve=stacked([row.volt_watt_curve or STANDARD_VOLT_WATT for row in rows]),
        vars_of_available=np.array([row.volt_var_base == "available" for row in rows], dtype=bool),
        watts_of_available=np.array([row.volt_watt_base == "available" for row in rows], dtype=bool),
        loss_weight=column("loss_weight"),
        voltage_weight=column("voltage_weight"),
        is_battery=np.zeros(len(rows), dtype=bool),
    )


def battery_inverters(batteries: Sequence[BatterySettings], buses: Iterable[BusName], base_mva: float) -> Inverters:
    units = make_inverters([battery.inverter for battery in batteries], buses, base_mva)
    at_any_power = np.full(len(batteries), -np.inf)
    return replace(units, is_battery=~units.is_battery, no_vars_below=at_any_power, full_vars_above=at_any_power)


NO_INVERTERS = make_inverters([], [], 1.0)


def reactive_limit(rating: Array, active_power: Array) -> Array:
    """Largest |q| that the rating leaves: sqrt(S² − p²), or 0 when p takes it all (Hassan et al., eq. 5)."""
    return np.sqrt(np.maximum(rating**2 - active_power**2, 0.0))
