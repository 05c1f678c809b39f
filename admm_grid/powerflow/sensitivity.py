"""How an unbalanced area's voltages move with its inverters and with what happens at its borders."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from admm_grid.arrays import Array, Complex
from admm_grid.network.phases import PhaseArea
from admm_grid.powerflow.loads import power_and_slope
from admm_grid.powerflow.matrices import AreaMatrices, Matrix, dense


def voltage_sensitivities(
    area: PhaseArea, matrices: AreaMatrices, factor: Array, voltage: Complex, injection: Complex, others: Complex
) -> Complex:
    """∂V of the area's nodes and inlets at a solved power flow, with one column for each of these in turn:

    each inverter's q; each one's p; each column of `others`, which are currents into the nodes; the real and then the
    imaginary part of the current that each outlet's node gives to a child area; the same of each inlet's voltage.
    `factor` is each tie's.
    """
    own, loads, units = len(area.feeder.name), area.load_legs, area.inverter_legs
    u = matrices.at_legs @ voltage
    at_loads, at_inverters = u[: len(loads.load)], u[len(loads.load) :]

    drawn, by_size = power_and_slope(loads, loads.share * area.loads.power[loads.load], np.abs(at_loads))
    power = np.concatenate([drawn, -units.share * injection[units.load]])
    slope = np.concatenate([by_size, np.zeros(len(units.load))]).conj() / (2 * np.abs(u))
    # A leg draws i = conj(S(|u|)/u), so di = slope·du + mirrored·conj(du).
    mirrored = slope * u / u.conj() - (power / u**2).conj()
    direct = matrices.between_nodes(factor) + matrices.of_legs(slope)
    mirror = matrices.of_legs(mirrored)

    by_q = np.zeros((len(units.load), len(injection)), dtype=complex)
    by_q[np.arange(len(by_q)), units.load] = (1j * units.share / at_inverters).conj()
    outlets = np.concatenate([np.arange(0), *area.outlets])
    by_outlet = -1.0 * (np.arange(own)[:, None] == outlets)
    by_inlet = -dense(direct[:own, own:])
    by_q = (matrices.at_inverters.T @ by_q)[:own]
    injected = np.hstack([by_q, 1j * by_q, others[:own], by_outlet, 1j * by_outlet, by_inlet, 1j * by_inlet])
    moved = np.zeros((len(voltage), injected.shape[1]), dtype=complex)
    moved[:own] = _solve_mirrored((direct + mirror)[:own, :own], (direct - mirror)[:own, :own], injected)
    moved[own:, injected.shape[1] - 2 * area.inlets :] = np.hstack([np.eye(area.inlets), 1j * np.eye(area.inlets)])
    return moved


def _solve_mirrored(plus: Matrix, minus: Matrix, currents: Complex) -> Complex:
    """The x of plus·Re x + j·minus·Im x = currents."""
    blocks, sides = [[plus.real, -minus.imag], [plus.imag, minus.real]], np.vstack([currents.real, currents.imag])
    if sparse.issparse(plus):
        parts = splu(sparse.block_array(blocks, format="csc")).solve(sides)
    else:
        parts = np.linalg.solve(np.vstack([np.hstack(row) for row in blocks]), sides)
    return parts[: len(currents)] + 1j * parts[len(currents) :]
