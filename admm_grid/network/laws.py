"""The laws by which a load's power follows its voltage, as data. `admm_grid.powerflow.loads` evaluates them."""

from enum import IntEnum

PARAMETERS = 10
"""A leg's row of `law_parameters`: v_low, v_min and v_max in pu, then the law's own, then zeros."""


class Law(IntEnum):
    """What a load does between v_min and v_max. The numbers are stored in results."""

    POWER = 0
    IMPEDANCE = 1
    CURRENT = 2
    EXPONENTIAL = 3
    """Its own parameters: the exponents of P and of Q."""
    ZIP = 4
    """The shares of impedance, current and power in P, the same in Q, and the voltage at which the load drops out."""
    FIXED_Q = 5
    """Constant P; Q is `Q·v^exponent` and takes no load multiplier. The exponent, then that multiplier."""
    LIMITED = 6
    """Constant power above v_min. Below, constant current, with Q reversed, as OpenDSS has it."""
    STEPPED = 7
    """Constant power, and outside the band a share, its own parameter, of the impedance that would continue it."""


def law_row(v_low: float, v_min: float, v_max: float, *own: float) -> list[float]:
    return [v_low, v_min, v_max, *own, *[0.0] * (PARAMETERS - 3 - len(own))]
