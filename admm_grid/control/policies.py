"""The control laws of Hassan et al., section II, volt-var and volt-watt. The caller clips each to the rating."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from admm_grid.arrays import Array
from admm_grid.network.curves import share_at
from admm_grid.network.inverters import Inverters, reactive_limit


@dataclass(frozen=True)
class Measurement:
    """What inverters see at their own buses: one row per inverter, one column per sample."""

    v_pu: Array
    p_mw: Array
    rating_mva: Array
    capacity_mvar: Array
    """The largest `|q|` that the rating leaves; with reactive priority, the rating."""
    load_mw: Array
    load_mvar: Array
    flow_mw: Array
    """With `flow_mvar`, into the bus's own load and the lines to its children."""
    flow_mvar: Array


Policy: TypeAlias = Callable[[Measurement], ArrayLike]
"""A user's policy: the reactive power to inject, in MVAr."""


def constant_power_factor(seen: Measurement, units: Inverters) -> Array:
    """Hold the bus's net demand at one power factor: Q − q = tan φ·(P − p) (eq. 6)."""
    return seen.load_mvar - np.tan(np.arccos(units.power_factor)) * (seen.load_mw - seen.p_mw)


def voltage_control(seen: Measurement, units: Inverters) -> Array:
    """An odd sigmoid of the voltage error, which injects below the reference (eq. 7)."""
    return seen.capacity_mvar * np.tanh((units.v_ref - seen.v_pu) / units.v_width)


def loss_minimization(seen: Measurement, units: Inverters) -> Array:
    """Supply the bus's own reactive load (eq. 8)."""
    return seen.load_mvar.clip(-seen.capacity_mvar, seen.capacity_mvar)


def hybrid(seen: Measurement, units: Inverters) -> Array:
    return units.loss_weight * loss_minimization(seen, units) + units.voltage_weight * voltage_control(seen, units)


def volt_var(seen: Measurement, units: Inverters) -> Array:
    """A reference voltage other than 1 shifts the curve."""
    base = np.where(units.vars_of_available, reactive_limit(seen.rating_mva, seen.p_mw), seen.rating_mva)
    return base * share_at(seen.v_pu - (units.v_ref - 1), units.volt_var_curve)


def volt_watt(v_pu: Array, pv: Array, units: Inverters) -> Array:
    """The most active power."""
    base = np.where(units.watts_of_available, np.maximum(pv, 0.0), units.rating)
    return base * share_at(v_pu, units.volt_watt_curve)


def droop(gain: Array, flow: Array, reference: Array) -> Array:
    """What the power-flow droop adds to the set-point: K·max(0, f − f̂) (eq. 9, 12)."""
    return gain * np.maximum(flow - reference, 0.0)


LOCAL_POLICIES: dict[str, Callable[[Measurement, Inverters], Array]] = {
    "power_factor": constant_power_factor,
    "voltage": voltage_control,
    "loss": loss_minimization,
    "hybrid": hybrid,
    "volt_var": volt_var,
    "volt_watt": lambda seen, _: np.zeros_like(seen.v_pu),
    "volt_var_watt": volt_var,
}
CURTAILING_POLICIES = ("volt_watt", "volt_var_watt")
POLICY_NAMES = ("fixed", "droop", *LOCAL_POLICIES)
