"""A plan run through the network: the ends of each quantity's range, and how often it breaks the user's limits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from operator import or_

import numpy as np

from admm_grid.arrays import Array, Mask
from admm_grid.control.equilibrium import Equilibrium
from admm_grid.dispatch.bounds import ROUNDING, rows_of, worst_by_agent
from admm_grid.dispatch.outcome import Dispatch
from admm_grid.risk.closed_loop import NETWORK_LIMITS, ClosedLoop
from admm_grid.risk.extremes import Extremes
from admm_grid.risk.methods import MarginRules
from admm_grid.risk.sampled_response import SampledResponse


@dataclass(frozen=True)
class Evaluation:
    loop: ClosedLoop
    plan: Dispatch
    nominal: Equilibrium
    sampled: SampledResponse | None
    extremes: Callable[[MarginRules], Extremes]

    @cached_property
    def values(self) -> tuple[Array, Array]:
        """The squared voltages and the loadings at the forecast."""
        return self.nominal.flow.squared_voltage()[:, 0], self.nominal.flow.loading()[:, 0]

    @cached_property
    def own(self) -> Array:
        """The excess of the user's own limits at the forecast."""
        return self.loop.own_excess(self.nominal.flow)[:, 0]

    def with_policies_losses(self, plan: Dispatch) -> Dispatch:
        """The PV that an inverter loses under a policy depends on what it measures, so only the samples show it."""
        if not self.loop.controls.is_responsive:
            return plan
        rests = self.sampled.rests if self.sampled else [self.nominal]
        lost = np.hstack([rest.response.curtailed[:, ~rest.failed] for rest in rests]).mean(axis=1)
        given = np.hstack([rest.response.injection.real[:, ~rest.failed] for rest in rests]).mean(axis=1)
        responds, share = self.loop.hosted.inverters.responds, lost / np.maximum(lost + given, ROUNDING)
        curtailed = np.where(responds, lost, plan.curtailed)
        return replace(plan, curtailed=curtailed, curtailed_share=np.where(responds, share, plan.curtailed_share))

    def worst_rate(self) -> float:
        """The violation rate of the network's most often broken limit."""
        assert self.sampled
        rates = {kind: self.sampled.broken[kind].mean(axis=1) for kind in NETWORK_LIMITS}
        return self.loop.hosted.tree.agree("violations", [worst_by_agent(self.loop.hosted, rates)])[0]

    def joint_rate(self) -> float:
        """The share of samples that break any limit."""
        assert self.sampled
        hosted, broken = self.loop.hosted, self.sampled.broken

        def own(agent: int) -> Mask:
            return np.vstack([broken[kind][hosted.spans[rows_of(kind)][agent]] for kind in self.loop.jointly]).max(
                axis=0
            )

        any_broken: Mask = hosted.tree.pool("violations", own, or_)
        return float(any_broken.mean())
