"""The whole feeder at the forecast with every inverter's output held, in the solver's model and in AC."""

from dataclasses import replace

import numpy as np

from admm_grid.arrays import Array
from admm_grid.control.equilibrium import Equilibrium, SetPoints
from admm_grid.network.hosted import HostedAreas
from admm_grid.risk.closed_loop import ClosedLoop
from admm_grid.study.study import Study


class OperatingPoint:
    def __init__(self, study: Study, hosted: HostedAreas, q: Array, storage: Array) -> None:
        solver, kilowatts = study.settings.solver, 1000 * study.per_unit.base_mva
        self.loop, set_points = study.closed_loop(hosted), SetPoints(q, storage=storage)
        self.ac = modelled = _hold(self.loop, set_points)
        solved = not self.ac.failed.any()
        with np.errstate(all="ignore"):
            self.ac_losses_kw = kilowatts * float(self.ac.flow.losses()[0]) if solved else None
            self.ac_u = np.where(solved, self.ac.flow.squared_voltage()[:, 0], np.nan)
            self.vuf = np.where(solved, self.ac.flow.unbalance()[:, 0], np.nan)
            self.flow, self.u, losses = study.per_unit.modelled(hosted, q, storage, self.ac)
        self.losses_kw = kilowatts * losses
        has_vuf = solved and len(self.vuf)
        self.vuf_squared = float(self.vuf @ self.vuf) if has_vuf else None
        self.total_vuf_percent = 100 * float(self.vuf.sum()) if has_vuf else None

        self.objective = (self.vuf_squared if solver.objective == "vuf" else self.ac_losses_kw) or self.losses_kw
        if solver.model != "ac":
            self.objective, modelled = self.losses_kw, _hold(study.closed_loop(hosted, solver.model), set_points)
        self.measured_flow = np.zeros(len(q), dtype=complex)
        if not modelled.failed.any():
            self.measured_flow = self.loop.controls.measured_flow(modelled.flow.terminals())[:, 0]


def _hold(loop: ClosedLoop, set_points: SetPoints) -> Equilibrium:
    units = loop.controls.inverters
    fixed = replace(units, policy=np.full_like(units.policy, "fixed"))
    return replace(loop, controls=replace(loop.controls, inverters=fixed)).at_forecast(set_points)
