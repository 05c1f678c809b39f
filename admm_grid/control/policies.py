"""The control laws of Hassan et al., section II, and the volt-var curve. The caller clips each to the rating."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from admm_grid.arrays import Array
from admm_grid.network.inverters import Inverters

# IEEE 1547-2018, category B defaults: voltage less the reference, and q as a share of the rating.
VOLT_VAR_CURVE = ([-0.08, -0.02, 0.02, 0.08], [0.44, 0.0, 0.0, -0.44])
# The same standard's volt-watt defaults: voltage, and the most p as a share of the rating.
VOLT_WATT_CURVE = ([1.06, 1.10], [1.0, 0.2])


@dataclass(frozen=True)
class Measurement:
    """What inverters see at their own buses: one row per inverter, one column per sample."""

    v_pu: Array
    p_mw: Array
    rating_mva: Array
    capacity_mvar: Array
    """The largest |q| that the rating leaves; with reactive priority, the rating."""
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
    return seen.rating_mva * np.interp(seen.v_pu - units.v_ref, *VOLT_VAR_CURVE)


def volt_watt(v_pu: Array, rating: Array) -> Array:
    """The most active power."""
    return rating * np.interp(v_pu, *VOLT_WATT_CURVE)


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
