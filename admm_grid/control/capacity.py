"""What an inverter's rating allows."""

import numpy as np

from admm_grid.arrays import Array


def reactive_limit(rating: Array, active_power: Array) -> Array:
    """Largest |q| that the rating leaves: sqrt(S² − p²), or 0 when p takes it all (Hassan et al., eq. 5)."""
    return np.sqrt(np.maximum(rating**2 - active_power**2, 0.0))
