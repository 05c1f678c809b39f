"""The limits that an evaluated plan calls for, and how far the plan is from them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from admm_grid.arrays import Array
from admm_grid.dispatch.bounds import NETWORK_ROWS, ROUNDING, Limits, limits_within, worst_by_agent
from admm_grid.dispatch.evaluation import Evaluation
from admm_grid.dispatch.outcome import Dispatch
from admm_grid.risk.methods import MarginRules

# A limit with this many times its own move to spare has no say in the plan.
FAR = 3.0


class Revision:
    def __init__(self, evaluation: Evaluation, rules: MarginRules, pad: float) -> None:
        """Each limit moves in by the distance from the forecast's value to the end of its range, and by `pad`.

        Under caps the forecast's value can lie beyond that end, and must keep the limit all the same.
        """
        self.evaluation, self._plan = evaluation, evaluation.plan
        loop, ends, (u, loading) = evaluation.loop, evaluation.extremes(rules), evaluation.values
        own = evaluation.own
        units, output = loop.hosted.inverters, evaluation.nominal.response.injection[:, 0]
        limits = limits_within(loop, ends.p)
        q_min, q_max = np.where(units.is_dispatched, [limits.q_min, limits.q_max], output.imag)
        aimed, kept = (np.maximum([u - low, high - u], 0.0) for low, high in (ends.u, ends.u_kept or ends.u))
        self.wanted: Limits = replace(
            limits,
            u_min=loop.u_min + aimed[0] + pad,
            u_max=loop.u_max - aimed[1] - pad,
            loading=loop.rating - np.maximum(ends.loading - loading, 0.0) - pad,
            own_max=-np.maximum(ends.own - own, 0.0) - pad,
            q_min=q_min,
            q_max=q_max,
            reserve=np.where(units.is_dispatched, np.maximum(ends.droop_q, 0.0), 0.0),
            storage_deficit=np.where(units.is_dispatched, np.maximum(ends.storage - units.storage, 0.0), 0.0),
            p_shift=self._plan.limits.p_shift + output.real - self._plan.p,
        )
        self._noise = dict(zip(("v_min", "v_max"), aimed - kept, strict=True))
        """Each quantile's sampling error, within which there is nothing to settle."""
        self._excess = self.wanted.excess(u, loading) | self.wanted.deficits() | {"own": own - self.wanted.own_max}
        used = self._plan.limits
        self._before = used.excess(u, loading) | {"own": own - used.own_max} | self._plan.excess | used.deficits()
        with np.errstate(invalid="ignore"):
            self._tightening = {kind: np.nan_to_num(now - self._before[kind]) for kind, now in self._excess.items()}

    def agree(self, others: Sequence[Array]) -> list[float]:
        """Tell all agents the `figures`, in a pass that also finds the largest of some others, which are returned."""
        hosted, used, is_infeasible = self.evaluation.loop.hosted, self._plan.limits, self._plan.status == "infeasible"
        passed, room = {}, {}
        for kind, tightening in self._tightening.items():
            noise = self._noise.get(kind, 0.0)
            has_a_say = np.maximum(self._excess[kind], self._before[kind]) > -FAR * np.abs(tightening) - ROUNDING
            passed[kind] = (tightening * has_a_say if is_infeasible else self._excess[kind]) - noise
            room[kind] = -tightening * has_a_say - noise
        drift = {name: np.abs(getattr(self.wanted, name) - getattr(used, name)) for name in self._drifting()}
        own = [worst_by_agent(hosted, amounts) for amounts in (passed, room, drift)]
        heard = hosted.tree.agree("margins", [*own, *others])
        self.figures = heard[: len(own)]
        """At most: how far the plan passes the new limits, the room that they add, and the move of the inverters'."""
        return heard[len(own) :]

    def toward(self, share: float) -> Limits:
        """The limits of the next round, which get only this share of any room that they gain."""
        wanted, used = self.wanted, self._plan.limits
        if share == 1:
            return wanted
        withheld = {kind: (1 - share) * np.minimum(self._tightening[kind], 0.0) for kind in NETWORK_ROWS}
        # What local policies do is found by this iteration too, and takes the same short steps.
        lagging = ("q_min", "q_max", "reserve", "p_shift") if self.evaluation.loop.controls.is_responsive else ()
        moved = {name: getattr(used, name) + share * (getattr(wanted, name) - getattr(used, name)) for name in lagging}
        return replace(wanted.widened(withheld), own_max=wanted.own_max + withheld["own"], **moved)

    def final_plan(self) -> Dispatch:
        """With the output that the network showed, and the margins that the promise rests on."""
        plan, kept = self._plan, self.wanted
        if plan.status != "infeasible":
            kept = kept.widened(self._noise | {"line": np.zeros(1)})
        limits = replace(plan.limits, u_min=kept.u_min, u_max=kept.u_max, loading=kept.loading)
        plan = replace(plan, p=self.evaluation.nominal.response.injection.real[:, 0], limits=limits)
        return self.evaluation.with_policies_losses(plan)

    def _drifting(self) -> tuple[str, ...]:
        """A cap's shift changes nothing but the margins, which are measured with it."""
        is_responsive = self.evaluation.loop.controls.is_responsive
        return (
            ("q_min", "highest_q", "p_shift")
            if is_responsive or self.evaluation.loop.acting_switches
            else ("q_min", "highest_q")
        )
