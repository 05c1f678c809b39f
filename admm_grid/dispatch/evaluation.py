"""A plan run through the network: the limits that it calls for, and how often it breaks the user's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.control.equilibrium import Operation, SetPoints
from admm_grid.dispatch.limits import Limits, sampled_limits
from admm_grid.dispatch.outcome import Dispatch, Model, Task
from admm_grid.risk.exposure import Exposure, expose
from admm_grid.risk.methods import Rules
from admm_grid.risk.trial import NETWORK_LIMITS

# Limits may still move by this many tolerances in the last round, as long as the set-points meet the new ones.
MOVE_TOLERANCES = 3


@dataclass(frozen=True)
class Evaluation:
    task: Task
    model: Model
    plan: Dispatch
    nominal: Operation
    exposure: Exposure

    def limits(self, rules: Rules) -> Limits:
        task = self.task
        model = self.model.predict(self.nominal.response.injection.imag[:, 0])
        return sampled_limits(task.region, task.trial, model, self.nominal, self.exposure, rules, task.solver.tolerance)

    def distance(self, wanted: Limits) -> float:
        """How far the plan's limits are from these and, unless it is infeasible, how far it passes them."""
        used = self.plan.limits
        flow, u = self.model.predict(self.plan.q)
        now, before = (limits.excess(u, flow.imag) | limits.deficits() for limits in (wanted, used))
        with np.errstate(invalid="ignore"):
            moves = [np.nan_to_num(now[kind] - before[kind]) for kind in now]
        moves += [wanted.q_min - used.q_min, wanted.highest_q - used.highest_q]
        distances = np.abs(moves)
        if self.plan.status != "infeasible":
            distances = np.vstack([distances / MOVE_TOLERANCES, *now.values()])
        return self.task.region.largest("margins", distances.max(axis=0))

    def worst_rate(self) -> float:
        """The violation rate of the network's most often broken limit."""
        worst = np.zeros(len(self.task.region.feeder.name))
        for kind in NETWORK_LIMITS:
            buses = self._buses(kind)
            worst[buses] = np.maximum(worst[buses], self.exposure.broken[kind].mean(axis=1))
        return self.task.region.largest("violations", worst)

    def joint_rate(self) -> float:
        """The share of samples that break any limit."""
        anywhere = np.zeros_like(self.exposure.broken["v_min"])
        for kind in self.task.trial.jointly:
            anywhere[self._buses(kind)] |= self.exposure.broken[kind]
        return float(self.task.region.pool("violations", anywhere, np.logical_or, False).mean())

    def _buses(self, kind: str) -> Any:
        region = self.task.region
        if kind in NETWORK_LIMITS:
            return np.isfinite(region.feeder.rating) if kind == "line" else slice(None)
        return region.inverters.bus


def evaluate(task: Task, model: Model, plan: Dispatch, samples: Sequence[tuple[Array, Complex]]) -> Evaluation | None:
    """None if the closed loop has no solution at the forecast, or in any sample."""
    trial = task.trial
    nominal = trial.at_forecast(SetPoints(plan.q))
    if nominal.failed.any():
        return None
    references = SetPoints(plan.q, trial.controls.measured_flow(nominal.flow.terminals())[:, 0])
    exposure = expose(trial, references, samples or [trial.forecast()])
    return Evaluation(task, model, plan, nominal, exposure) if exposure.u.shape[1] else None
