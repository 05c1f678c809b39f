"""The power that loads draw at a voltage, by the models of OpenDSS.

A law holds between v_min and v_max. Above, the load is an impedance; below v_low it is its nominal impedance; and
from there to v_min its current is linear in the voltage.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.network.circuit import Law, Legs

# How sharply a ZIP load drops out, per pu of voltage, in OpenDSS.
DROPOUT_SLOPE = 500.0
# For the slope of a load's law, in pu of voltage.
NUDGE = 1e-6

Factors = tuple[Array, Array]


def leg_power(legs: Legs, power: Complex, v_pu: Array) -> Complex:
    """What each leg draws, from its nominal power and its voltage over its rated one; one column per sample."""
    drawn = np.empty(np.broadcast_shapes(power.shape, v_pu.shape), dtype=np.complex128)
    drawn[...] = power
    _, v_min, v_max = legs.law_parameters.T[:3] if len(legs.law) else np.empty((3, 0))
    in_band = (v_pu.min(axis=1, initial=np.inf) > v_min) & (v_pu.max(axis=1, initial=0.0) <= v_max)
    varies = ~in_band | (legs.law != Law.POWER)
    for law in np.unique(legs.law[varies]):
        rows = np.flatnonzero(varies & (legs.law == law))
        active, reactive = _FACTORS[law](v_pu[rows], *legs.law_parameters[rows].T[:, :, None])
        if active is reactive:
            drawn[rows] *= active
        else:
            drawn.real[rows] *= active
            drawn.imag[rows] *= reactive
    return drawn


def power_and_slope(legs: Legs, nominal: Complex, across: Array) -> tuple[Complex, Complex]:
    """What each leg draws at this size of its voltage, and how that changes with it."""
    nudged = (across[:, None] + np.array([0.0, -NUDGE, NUDGE])) / legs.rated_voltage[:, None]
    drawn, lower, higher = leg_power(legs, nominal[:, None], nudged).T
    return drawn, (higher - lower) / (2 * NUDGE)


def without_steps(legs: Legs) -> Legs:
    """The same legs, with the exponential laws continued beyond their bands.

    Their step at a band's edge can give a power flow two solutions. A start from these legs leads to the one with the
    loads within their bands, as OpenDSS's start from its last solution mostly does.
    """
    parameters = legs.law_parameters.copy()
    stepped = legs.law == Law.EXPONENTIAL
    parameters[stepped, 1], parameters[stepped, 2] = parameters[stepped, 0], np.inf
    return replace(legs, law_parameters=parameters)


def _banded(inside: Array, v: Array, v_low: Array, v_min: Array, v_max: Array, exponent: int = 0) -> Array:
    """`inside` within the band, and beyond it the continuation of a load of v^exponent. Changes `inside`."""
    # Flat indices, as few samples leave the band and masks would cost a pass over all of them for each term.
    if (above := np.flatnonzero(v > v_max)).size:
        inside.put(above, v.take(above) ** 2 * (v_max ** (exponent - 2)).take(above // v.shape[1]))
    if (below := np.flatnonzero(v <= np.maximum(v_low, v_min))).size:
        rows = below // v.shape[1]
        u, low, edge = v.take(below), v_low.take(rows), v_min.take(rows)
        with np.errstate(divide="ignore", invalid="ignore"):
            current = low + (edge ** (exponent - 1) - low) * (u - low) / (edge - low)
        inside.put(below, u * np.where(u <= low, u, current))
    return inside


def _power(v: Array, v_low: Array, v_min: Array, v_max: Array, *_: Array) -> Factors:
    factor = _banded(np.ones_like(v), v, v_low, v_min, v_max)
    return factor, factor


def _impedance(v: Array, *_: Array) -> Factors:
    factor = v * v
    return factor, factor


def _current(v: Array, v_low: Array, v_min: Array, v_max: Array, *_: Array) -> Factors:
    factor = _banded(v.copy(), v, v_low, v_min, v_max, exponent=1)
    return factor, factor


def _exponential(v: Array, v_low: Array, v_min: Array, v_max: Array, *own: Array) -> Factors:
    # Beyond the band OpenDSS continues these loads as if they were of constant power, with a step at the edge.
    active, reactive = (_banded(_raised(v, exponent), v, v_low, v_min, v_max) for exponent in own[:2])
    return active, reactive


def _zip(v: Array, v_low: Array, v_min: Array, v_max: Array, *own: Array) -> Factors:
    impedance, current, power = (law(v, v_low, v_min, v_max)[0] for law in (_impedance, _current, _power))
    dropout = own[6]
    running = np.where(dropout > 0, (1 + np.tanh(DROPOUT_SLOPE * (v - dropout))) / 2, 1.0) if dropout.any() else 1.0
    active, reactive = (
        np.where(v <= v_low, impedance, running * (z * impedance + i * current + p * power))
        for z, i, p in (own[:3], own[3:6])
    )
    return active, reactive


def _fixed_q(v: Array, v_low: Array, v_min: Array, v_max: Array, exponent: Array, scale: Array, *_: Array) -> Factors:
    edge = np.clip(v, v_min, v_max)
    active = np.divide(v, edge, out=v.copy(), where=v > v_low) ** 2
    reactive = np.where(v == edge, _raised(v, exponent), v * v)
    return active, np.where(v <= v_low, scale * v * v, reactive)


def _capped(v: Array, _low: Array, v_min: Array, *_: Array) -> Factors:
    factor = np.divide(v, v_min, out=np.ones_like(v), where=v < v_min)
    return factor, factor


def _limited(v: Array, v_low: Array, v_min: Array, *_: Array) -> Factors:
    factor, _same = _capped(v, v_low, v_min)
    return factor, np.where(v < v_min, -factor, factor)


def _stepped(v: Array, v_low: Array, v_min: Array, v_max: Array, share: Array, *_: Array) -> Factors:
    factor = np.where((v > v_min) & (v <= v_max), 1.0, share * _power(v, v_low, v_min, v_max)[0])
    return factor, factor


def _raised(v: Array, exponent: Array) -> Array:
    """NumPy has fast paths for a single small whole exponent, but not for a column of them."""
    with np.errstate(divide="ignore"):
        return v ** (float(exponent[0, 0]) if (exponent == exponent[0]).all() else exponent)


_FACTORS: dict[int, Callable[..., Factors]] = {
    Law.POWER: _power,
    Law.IMPEDANCE: _impedance,
    Law.CURRENT: _current,
    Law.EXPONENTIAL: _exponential,
    Law.ZIP: _zip,
    Law.FIXED_Q: _fixed_q,
    Law.LIMITED: _limited,
    Law.STEPPED: _stepped,
    Law.CAPPED: _capped,
}
