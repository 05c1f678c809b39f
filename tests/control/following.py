"""A feeder's controls through changes of load and sun, here and in OpenDSS."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from dss_feeders import engine
from opendssdirect import DSSException
from replay import planned_positions, positions_in

from admm_grid import load_study
from admm_grid.control.equilibrium import SetPoints
from admm_grid.runs.switch_rows import capacitor_rows, regulator_rows

TIGHT = "Set Tolerance=1e-10 MaxIterations=500 MaxControlIter=200"


def ours(case, bus, steps):
    """The positions after each step, which is a share of the file's loads and the kW of an inverter at this bus."""
    unit = {"bus": bus, "rating_kva": 1e5, "forecast_kw": 1}
    study = load_study({"network": {"case": case}, "inverter": [unit], "risk": {"method": "none"}})
    loop, switches, found = study.closed_loop(), study.per_unit.switches, []
    (pv, load), set_points = loop.forecast(), SetPoints(np.zeros(1))
    is_load = np.char.startswith(loop.hosted.loads.name.astype(str), "load.")[:, None]
    for share, kw in steps:
        flow = loop.operate(set_points, kw * pv, np.where(is_load, share, 1) * load).flow
        set_points = replace(set_points, positions=(positions := flow.positions[:, 0]))
        taps, banks = regulator_rows(switches, positions, flow.readings()[:, 0]), capacitor_rows(switches, positions)
        found.append(planned_positions(SimpleNamespace(regulators=taps, capacitors=banks)))
    return found


def theirs(case, bus, steps):
    """The same, an hour apart, for as long as OpenDSS comes to rest."""
    dss, found = engine(), []
    dss(f'Clear\nSet DefaultBaseFrequency=60\nRedirect "{case}"\n{TIGHT}\nSolve')
    dss(f"New Generator.sun bus1={bus} kV=12.47 kW=1 PF=1 Vminpu=0.01 Vmaxpu=10")
    for hour, (share, kw) in enumerate(steps, 1):
        try:
            dss(f"Set Hour={hour} LoadMult={share}\nEdit Generator.sun kW={kw}\nSolve")
        except DSSException:
            break
        if not dss.Solution.Converged():
            break
        found.append(positions_in(dss))
    return found
