"""The whole feeder at the forecast with every inverter's output held, in the solver's model and in AC."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from admm_grid.arrays import Array, Complex, Mask
from admm_grid.control.equilibrium import Equilibrium, SetPoints
from admm_grid.risk.closed_loop import NETWORK_LIMITS, ClosedLoop
from admm_grid.study.study import Study


class OperatingPoint:
    """Values are NaN where the power flow has no solution. Without `positions`, the switches follow their controls."""

    def __init__(
        self, study: Study, loops: Mapping[str, ClosedLoop], injection: Complex, positions: Array | None
    ) -> None:
        solver, kilowatts = study.settings.solver, 1000 * study.per_unit.base_mva
        held = {model: _hold(loop, injection, positions) for model, loop in loops.items()}
        self.ac, modelled = held["ac"], held[solver.model]
        self.is_solved, self.positions = not self.ac.failed.any(), self.ac.flow.positions[:, 0]

        def column(rest: Equilibrium, values: Any) -> Any:
            return np.where(rest.failed, np.nan, values)[..., 0]

        with np.errstate(all="ignore"):
            self.ac_losses_kw = kilowatts * float(self.ac.flow.losses()[0]) if self.is_solved else None
            self.ac_u, self.vuf = (
                column(self.ac, self.ac.flow.squared_voltage()),
                column(self.ac, self.ac.flow.unbalance()),
            )
            self.to_ground = column(self.ac, np.abs(cast(Any, self.ac.flow).voltage[: len(self.ac_u)]))
            self.u, self.loading = (
                column(modelled, modelled.flow.squared_voltage()),
                column(modelled, modelled.flow.loading()),
            )
            self.flow, self.losses_kw = (
                column(modelled, modelled.flow.inflow()),
                kilowatts * float(column(modelled, modelled.flow.losses())),
            )
            terms = (
                np.nan if modelled.failed.any() else study.objective.terms(modelled.flow.hosted, modelled.flow).sum()
            )
            self.objective = float(terms)
            """Per unit."""
            self.objective_value = float(study.objective.value(self.ac.flow)[0]) if self.is_solved else None
            self.import_kw = kilowatts * float(self.ac.flow.source_power()[0]) if self.is_solved else None
            self.measured_flow = np.nan_to_num(
                column(modelled, loops["ac"].controls.measured_flow(modelled.flow.terminals()))
            )
        has_vuf = self.is_solved and len(self.vuf)
        self.vuf_squared = float(self.vuf @ self.vuf) if has_vuf else None
        self.total_vuf_percent = 100 * float(self.vuf.sum()) if has_vuf else None
        broken = loops["ac"].violations(self.ac) if self.is_solved else {}
        self.broken: dict[str, Mask] = {kind: broken[kind][:, 0] for kind in NETWORK_LIMITS if self.is_solved}


def with_no_control(study: Study, loops: Mapping[str, ClosedLoop] | None = None) -> OperatingPoint:
    """With q = 0, and with the switches under their own controls unless the study freezes them."""
    loops = loops or {model: study.closed_loop(model=model) for model in {"ac", study.settings.solver.model}}
    acting = 0 if study.settings.network.regulators == "frozen" else len(study.per_unit.switches)
    controlled = {model: replace(loop, acting_switches=acting) for model, loop in loops.items()}
    return OperatingPoint(study, controlled, study.per_unit.inverters.output.astype(complex), None)


def _hold(loop: ClosedLoop, injection: Complex, positions: Array | None) -> Equilibrium:
    units, none = loop.hosted.inverters, np.zeros(len(injection))
    free = replace(units, policy=np.full_like(units.policy, "fixed"), cut_out=none, p_limit=none + np.inf)
    loop = replace(loop, controls=replace(loop.controls, inverters=free, capping=False, is_responsive=False))
    set_points = SetPoints(injection.imag, positions=positions)
    return loop.operate(set_points, injection.real[:, None], loop.forecast()[1], switching=positions is None)
