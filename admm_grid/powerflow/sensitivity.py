"""How an unbalanced area's voltages move with its inverters and with what happens at its borders."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from admm_grid.arrays import Complex
from admm_grid.network.phases import PhaseArea
from admm_grid.powerflow.loads import leg_power
from admm_grid.powerflow.nodal import incidence

# For the slope of a load's law, in pu of voltage.
NUDGE = 1e-6


def voltage_sensitivities(
    area: PhaseArea, network: sparse.csr_array, voltage: Complex, injection: Complex, others: Complex
) -> Complex:
    """∂V of the area's nodes and inlets at a solved power flow, with one column for each of these in turn:

    each inverter's q; each one's p; each column of `others`, which are currents into the nodes; the real and then the
    imaginary part of the current that each outlet's node gives to a child area; the same of each inlet's voltage.
    `network` is the area's admittance matrix.
    """
    own, size = len(area.feeder.name), len(voltage)
    loads, units = area.load_legs, area.inverter_legs
    at_loads, at_inverters = incidence(loads, size), incidence(units, size)
    across = sparse.vstack([at_loads, at_inverters], format="csr")
    u = across @ voltage

    nudged = (np.abs(at_loads @ voltage)[:, None] + np.array([0.0, -NUDGE, NUDGE])) / loads.rated_voltage[:, None]
    drawn, lower, higher = leg_power(loads, (loads.share * area.loads.power[loads.load])[:, None], nudged).T
    power = np.r_[drawn, -units.share * injection[units.load]]
    slope = np.r_[(higher - lower) / (2 * NUDGE), np.zeros(len(units.load))].conj() / (2 * np.abs(u))
    # A leg draws i = conj(S(|u|)/u), so di = slope·du + mirrored·conj(du).
    mirrored = slope * u / u.conj() - (power / u**2).conj()
    direct = (network + across.T @ sparse.diags_array(slope) @ across)[:own]
    mirror = (across.T @ sparse.diags_array(mirrored) @ across)[:own, :own]
    plus, minus = direct[:, :own] + mirror, direct[:, :own] - mirror
    jacobian = sparse.block_array([[plus.real, -minus.imag], [plus.imag, minus.real]], format="csc")

    by_q = np.zeros((len(units.load), len(injection)), dtype=complex)
    by_q[np.arange(len(by_q)), units.load] = (1j * units.share / (at_inverters @ voltage)).conj()
    outlets = np.concatenate([np.arange(0), *area.outlets])
    by_outlet = -1.0 * (np.arange(own)[:, None] == outlets)
    by_inlet = -direct[:, own:].toarray()
    by_q = (at_inverters.T @ by_q)[:own]
    injected = np.hstack([by_q, 1j * by_q, others[:own], by_outlet, 1j * by_outlet, by_inlet, 1j * by_inlet])
    moved = splu(jacobian).solve(np.vstack([injected.real, injected.imag]))
    inlets = np.zeros((area.inlets, injected.shape[1] - 2 * area.inlets)), np.eye(area.inlets), 1j * np.eye(area.inlets)
    return np.vstack([moved[:own] + 1j * moved[own:], np.hstack(inlets)])
