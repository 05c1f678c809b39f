"""A plan run through the network: the limits that it calls for, and how often it breaks the user's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.control.equilibrium import Equilibrium, SetPoints
from admm_grid.dispatch.limits import Limits, sampled_limits
from admm_grid.dispatch.outcome import Dispatch, DispatchInputs, NetworkModel
from admm_grid.risk.closed_loop import NETWORK_LIMITS
from admm_grid.risk.methods import MarginRules
from admm_grid.risk.sampled_response import SampledResponse, sample_response

# Limits may still move by this many tolerances in the last round, as long as the set-points meet the new ones.
MOVE_TOLERANCES = 3


@dataclass(frozen=True)
class Evaluation:
    inputs: DispatchInputs
    model: NetworkModel
    plan: Dispatch
    nominal: Equilibrium
    sampled: SampledResponse

    def limits(self, rules: MarginRules) -> Limits:
        inputs = self.inputs
        model = self.model.predict(self.nominal.response.injection.imag[:, 0])
        return sampled_limits(
            inputs.hosted, inputs.loop, model, self.nominal, self.sampled, rules, inputs.solver.tolerance
        )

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
        return self.inputs.hosted.largest("margins", distances.max(axis=0))

    def worst_rate(self) -> float:
        """The violation rate of the network's most often broken limit."""
        worst = np.zeros(len(self.inputs.hosted.feeder.name))
        for kind in NETWORK_LIMITS:
            buses = self._buses(kind)
            worst[buses] = np.maximum(worst[buses], self.sampled.broken[kind].mean(axis=1))
        return self.inputs.hosted.largest("violations", worst)

    def joint_rate(self) -> float:
        """The share of samples that break any limit."""
        anywhere = np.zeros_like(self.sampled.broken["v_min"])
        for kind in self.inputs.loop.jointly:
            anywhere[self._buses(kind)] |= self.sampled.broken[kind]
        return float(self.inputs.hosted.pool("violations", anywhere, np.logical_or, False).mean())

    def _buses(self, kind: str) -> Any:
        hosted = self.inputs.hosted
        rated = np.isfinite(hosted.feeder.rating)
        return {"v_min": slice(None), "v_max": slice(None), "line": rated}.get(kind, hosted.inverters.bus)


def evaluate(
    inputs: DispatchInputs, model: NetworkModel, plan: Dispatch, samples: Sequence[tuple[Array, Complex]]
) -> Evaluation | None:
    """None if the closed loop has no solution at the forecast, or in any sample."""
    loop = inputs.loop
    nominal = loop.at_forecast(SetPoints(plan.q))
    if nominal.failed.any():
        return None
    references = SetPoints(plan.q, loop.controls.measured_flow(nominal.flow.terminals())[:, 0])
    sampled = sample_response(loop, references, samples or [loop.forecast()])
    return Evaluation(inputs, model, plan, nominal, sampled) if sampled.u.shape[1] else None
