"""The closed loop solved another way: Newton's power flow inside scipy's root finder, with the laws written again."""

from dataclasses import replace

import numpy as np
from scipy.optimize import root

from admm_grid.powerflow.newton import branch_flows, newton


def law(unit, v, load, flow):
    """One inverter's output in MVA."""
    p, q = unit.forecast_mw, unit.q_mvar or 0.0
    if unit.policy == "droop":
        p += min(unit.droop_p * max(flow.real - unit.reference_flow_mw, 0), unit.storage_mw)
        q += unit.droop_q * max(flow.imag - unit.reference_flow_mvar, 0)
    p = min(p, unit.rating_mva)
    room = np.sqrt(unit.rating_mva**2 - p**2)
    sigmoid = room * np.tanh((unit.v_ref_pu - v) / unit.v_width_pu)
    q = {
        "voltage": sigmoid,
        "loss": load.imag,
        "hybrid": (np.clip(load.imag, -room, room) + sigmoid) / 2,
        "power_factor": load.imag - np.tan(np.arccos(unit.power_factor)) * (load.real - p),
        "volt_var": unit.rating_mva * 0.44 * (np.clip((0.98 - v) / 0.06, 0, 1) - np.clip((v - 1.02) / 0.06, 0, 1)),
    }.get(unit.policy, q)
    return p + 1j * np.clip(q, -room, room)


def equilibrium(study, start):
    """The inverters' outputs at rest, searched from `start`. Branches must point away from the source."""
    network, units, scales = study.network, study.settings.inverter, study.settings.network
    names, base = network.buses.name, network.base_mva
    at = [names.index(unit.bus) for unit in units]
    load = base * network.buses.load * [scales.load_scale * scales.bus_load_scale.get(str(bus), 1) for bus in names]
    own = load * (study.settings.control.droop_flow == "with_load")

    def unrest(x):
        output, net = x.view(complex), load.copy()
        net[at] -= output
        voltage = newton(replace(network, buses=replace(network.buses, load=net / base)))
        flow = own.copy()
        np.add.at(flow, network.branches.start, base * branch_flows(network, voltage)[0])
        wanted = [law(unit, abs(voltage[bus]), load[bus], flow[bus]) for unit, bus in zip(units, at, strict=True)]
        return (wanted - output).view(float)

    found = root(unrest, np.array(start, dtype=complex).view(float), tol=1e-10)
    assert np.abs(found.fun).max() < 1e-7
    return found.x.view(complex)


def outputs(result):
    return np.array([row.p_mw + 1j * row.q_mvar for row in result.inverters])
