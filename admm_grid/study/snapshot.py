"""The whole feeder at the forecast with every inverter's output held, in the solver's model and in AC."""

from dataclasses import replace
from typing import cast

import numpy as np

from admm_grid.arrays import Array
from admm_grid.control.equilibrium import Operation, SetPoints
from admm_grid.network.region import AnyRegion, Region
from admm_grid.powerflow.lindistflow import dispatched_flow, linear_losses
from admm_grid.powerflow.nodal import NodalFlow
from admm_grid.risk.trial import Trial
from admm_grid.study.study import Study
from admm_grid.study.trials import make_trial


class Snapshot:
    """An unbalanced feeder's model is exact at its set-points, so its values are the AC ones."""

    def __init__(self, study: Study, region: AnyRegion, q: Array, storage: Array) -> None:
        solver, kilowatts = study.settings.solver, 1000 * study.plant.base_mva
        self.trial, set_points = make_trial(study, region, "ac"), SetPoints(q, storage=storage)
        self.ac = modelled = _hold(self.trial, set_points)
        solved, buses = not self.ac.failed.any(), len(region.feeder.name)
        with np.errstate(all="ignore"):
            self.ac_losses_kw = kilowatts * float(self.ac.flow.losses()[0]) if solved else None
            self.ac_u = np.where(solved, self.ac.flow.squared_voltage()[:, 0], np.nan)
            self.vuf = np.where(solved, self.ac.flow.unbalance()[:, 0], np.nan)
            if isinstance(region, Region):
                self.flow, self.u = dispatched_flow(region, q, storage)
                self.losses_kw = kilowatts * linear_losses(region.feeder, self.flow)
            else:
                self.flow, self.u = cast(NodalFlow, self.ac.flow).inflow()[:buses, 0], self.ac_u
                self.losses_kw = np.nan if self.ac_losses_kw is None else self.ac_losses_kw
        has_vuf = solved and len(self.vuf)
        self.vuf_squared = float(self.vuf @ self.vuf) if has_vuf else None
        self.total_vuf_percent = 100 * float(self.vuf.sum()) if has_vuf else None

        self.objective = (self.vuf_squared if solver.objective == "vuf" else self.ac_losses_kw) or self.losses_kw
        if solver.model != "ac":
            self.objective, modelled = self.losses_kw, _hold(make_trial(study, region, solver.model), set_points)
        self.measured_flow = np.zeros(len(q), dtype=complex)
        if not modelled.failed.any():
            self.measured_flow = self.trial.controls.measured_flow(modelled.flow.terminals())[:, 0]


def _hold(trial: Trial, set_points: SetPoints) -> Operation:
    units = trial.controls.inverters
    fixed = replace(units, policy=np.full_like(units.policy, "fixed"))
    return replace(trial, controls=replace(trial.controls, inverters=fixed)).at_forecast(set_points)
