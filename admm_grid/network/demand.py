"""A balanced network's loads at a voltage other than 1 pu: constant impedance, current and power (ZIP)."""

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.network.model import Network


def load_at(network: Network, magnitude: Array) -> Complex:
    impedance, current = _following_parts(network)
    return network.buses.load + impedance * (magnitude**2 - 1) + current * (magnitude - 1)


def load_slope(network: Network, magnitude: Array) -> Complex:
    """∂load/∂|V| of each bus."""
    impedance, current = _following_parts(network)
    return 2 * impedance * magnitude + current


def _following_parts(network: Network) -> tuple[Complex, Complex]:
    load = network.buses.load
    z_p, i_p, z_q, i_q = np.zeros(4) if network.load_shares is None else network.load_shares.T
    return z_p * load.real + 1j * z_q * load.imag, i_p * load.real + 1j * i_q * load.imag
