"""What a learner is shown, and the default observation and reward. Arrays have a row for each copy of the feeder."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from admm_grid.arrays import Array, Mask
from agents.user_code import ProtocolError, blame, numbers

# A voltage this far from 1 pu is observed as 1, like a price of this size.
USUAL_DEVIATION, USUAL_PRICE = 0.05, 100.0
# Passing a voltage limit by 1%, or a rating by 20%, costs as much as losing a tenth of the feeder's load.
VIOLATION_PRICE, OVERLOAD_PRICE = 10.0, 0.5
# The reward of a step with no power flow.
COLLAPSE = -10.0


@dataclass(frozen=True)
class Sensors:
    """What can be measured in one area, or in the whole feeder."""

    v_pu: Array
    """A column for each bus that has limits. The next six have one for each inverter, the batteries' last."""
    inverter_v_pu: Array
    available_mw: Array
    p_mw: Array
    q_mvar: Array
    load_mw: Array
    """At its own bus."""
    stored_share: Array
    rating_mva: Array
    """With `is_battery`, one for each inverter, and no rows."""
    is_battery: Mask
    hour_of_day: Array
    """With the price, one for each copy."""
    price_per_mwh: Array | None


@dataclass(frozen=True)
class Outcome:
    """One step of the whole feeder, with a value for each copy."""

    losses_kw: Array
    curtailed_kw: Array
    import_kw: Array
    objective_value: Array
    violation_pu: Array
    """How far the worst voltage is beyond its limit; and below, by which share the worst line passes its rating."""
    overload: Array
    switch_moves: Array
    failed: Mask
    """With no power flow. The other values are then 0."""
    cost: Array
    """The study's objective and the PV that is lost, per unit of the feeder's load."""


Observe: TypeAlias = Callable[[Sensors], ArrayLike]
Reward: TypeAlias = Callable[[Outcome, Sensors], ArrayLike]


def usual_observation(sensors: Sensors) -> Array:
    """Each inverter's voltage, PV and q; each battery's charge; the extreme voltages, the time of day and any price."""
    rating, angle = np.maximum(sensors.rating_mva, np.finfo(float).tiny), sensors.hour_of_day[:, None] * (np.pi / 12)
    v = sensors.v_pu if sensors.v_pu.size else np.ones_like(angle)
    parts = [
        (sensors.inverter_v_pu - 1) / USUAL_DEVIATION,
        sensors.available_mw / rating,
        sensors.q_mvar / rating,
        sensors.stored_share[:, sensors.is_battery],
        (v.min(axis=1, keepdims=True) - 1) / USUAL_DEVIATION,
        (v.max(axis=1, keepdims=True) - 1) / USUAL_DEVIATION,
        np.sin(angle),
        np.cos(angle),
    ]
    if sensors.price_per_mwh is not None:
        parts.append(sensors.price_per_mwh[:, None] / USUAL_PRICE)
    return np.concatenate(parts, axis=1)


def usual_reward(outcome: Outcome, sensors: Sensors) -> Array:
    """The same for all agents."""
    penalty = VIOLATION_PRICE * outcome.violation_pu + OVERLOAD_PRICE * outcome.overload
    return np.where(outcome.failed, COLLAPSE, -outcome.cost - penalty)


def observation_of(observe: Observe, sensors: Sensors) -> Any:
    return answer_of("observe", observe, 2, sensors).astype(np.float32)


def answer_of(name: str, function: Callable[..., Any], dimensions: int, *arguments: Any) -> Array:
    """Of the user's `observe` or `reward`, whose last argument is the sensors."""
    copies = len(arguments[-1].hour_of_day)
    try:
        values = numbers("its answer", function(*arguments))
        if values.ndim != dimensions or len(values) != copies:
            wanted = f"({copies}, any number)" if dimensions == 2 else f"({copies},)"
            raise ProtocolError(f"it gave the shape {values.shape}, but should give {wanted}: a row for each copy")
        if not np.isfinite(values).all():
            raise ProtocolError("it gave a NaN or an infinity")
    except Exception as error:
        raise blame(name, error) from error
    return values
