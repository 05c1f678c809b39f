"""A plan run through the network: the limits that it calls for, and how often it breaks the user's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import or_
from typing import cast

import numpy as np

from admm_grid.arrays import Array, Complex, Mask
from admm_grid.control.equilibrium import Equilibrium, SetPoints
from admm_grid.dispatch.bounds import ROUNDING, Limits, gaussian_outputs, limits_within, rows_of, worst_by_agent
from admm_grid.dispatch.outcome import Dispatch, DispatchInputs
from admm_grid.risk.closed_loop import NETWORK_LIMITS, ClosedLoop
from admm_grid.risk.extremes import Extremes, sampled_extremes
from admm_grid.risk.few_samples import FewSamples, Linearise
from admm_grid.risk.margins import Factor
from admm_grid.risk.methods import MarginRules, moment_rule
from admm_grid.risk.sampled_response import SampledResponse, sample_response

# Limits may still move by this many tolerances in the last round, as long as the set-points meet the new ones.
MOVE_TOLERANCES = 3
# A limit with this many times its own move to spare has no say in the plan.
FAR = 3.0
# Flows are solved to this share of the tolerance of the round.
FLOW_SHARE = 0.5
# A line that is this many standard deviations from its limit is out of the errors' reach.
OUT_OF_REACH_SIGMAS = 3.5


@dataclass(frozen=True)
class Evaluation:
    loop: ClosedLoop
    plan: Dispatch
    nominal: Equilibrium
    sampled: SampledResponse | None
    extremes: Callable[[MarginRules], Extremes]

    def limits(self, rules: MarginRules, pad: float) -> Limits:
        """Each limit moves in by the distance from the forecast's value to the end of its range, and by `pad`."""
        loop, plan, ends, (u, loading) = self.loop, self.plan, self.extremes(rules), self.values
        units, output = loop.hosted.inverters, self.nominal.response.injection[:, 0]
        limits = limits_within(loop, ends.p)
        q_min, q_max = np.where(units.is_dispatched, [limits.q_min, limits.q_max], output.imag)
        return replace(
            limits,
            u_min=loop.u_min + (u - ends.u[0]) + pad,
            u_max=loop.u_max - (ends.u[1] - u) - pad,
            # Under caps the forecast's loading can lie beyond that end, and must hold all the same.
            loading=loop.rating - np.maximum(ends.loading - loading, 0.0) - pad,
            q_min=q_min,
            q_max=q_max,
            reserve=np.where(units.is_dispatched, np.maximum(ends.droop_q, 0.0), 0.0),
            storage_deficit=np.where(units.is_dispatched, np.maximum(ends.storage - units.storage, 0.0), 0.0),
            p_shift=plan.limits.p_shift + output.real - plan.p,
        )

    @cached_property
    def values(self) -> tuple[Array, Array]:
        """The squared voltages and the loadings at the forecast."""
        return self.nominal.flow.squared_voltage()[:, 0], self.nominal.flow.loading()[:, 0]

    def distance(self, wanted: Limits) -> Array:
        """By agent: how far the plan's limits are from these and, unless it is infeasible, how far it passes them."""
        hosted, used = self.loop.hosted, self.plan.limits
        now, before = (limits.excess(*self.values) | limits.deficits() for limits in (wanted, used))
        with np.errstate(invalid="ignore"):
            moves = {kind: np.abs(np.nan_to_num(now[kind] - before[kind])) for kind in now}
        moves = {
            kind: np.where(np.maximum(now[kind], before[kind]) > -FAR * move - ROUNDING, move, 0.0)
            for kind, move in moves.items()
        }
        moves |= {
            name: np.abs(getattr(wanted, name) - getattr(used, name)) for name in ("q_min", "highest_q", "p_shift")
        }
        if self.plan.status == "infeasible":
            return worst_by_agent(hosted, moves)
        return np.maximum(worst_by_agent(hosted, moves) / MOVE_TOLERANCES, worst_by_agent(hosted, now))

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


class PlanEvaluator:
    """Runs plan after plan through the same samples. It starts with a few, and takes all when it is told to."""

    def __init__(self, inputs: DispatchInputs, response: Linearise) -> None:
        self._inputs, self._response, draw = inputs, response, inputs.draw
        self.takes_all = draw.rows is not None or draw.settings.samples is not None
        self._nominal: Equilibrium | None = None
        self._rests: Sequence[Equilibrium] = ()

    @cached_property
    def samples(self) -> list[tuple[Array, Complex]]:
        return [self._inputs.loop.sample(self._inputs.draw, block) for block in self._inputs.draw.blocks]

    @cached_property
    def _few(self) -> FewSamples:
        return FewSamples(self._inputs.loop, self._inputs.draw, self._response)

    def take_all(self) -> None:
        self.takes_all, self._rests = True, ()

    def __call__(self, loop: ClosedLoop, plan: Dispatch, round_tolerance: float) -> Evaluation | None:
        """None if the closed loop has no solution at the forecast, or in any sample."""
        tolerance = FLOW_SHARE * round_tolerance
        is_fitted, set_points, nominal = self._inputs.draw.count and not self.takes_all, plan.set_points, None
        # The few samples have the forecast among them, but a droop needs its flows beforehand.
        if loop.controls.is_responsive or not is_fitted:
            nominal = loop.operate(set_points, *loop.forecast(), self._nominal, tolerance, switching=False)
            if nominal.failed.any():
                return None
            self._nominal = nominal
            set_points = replace(set_points, reference_flow=loop.controls.measured_flow(nominal.flow.terminals())[:, 0])
        if nominal and not is_fitted:
            return self._with_all(loop, plan, set_points, nominal, tolerance)
        set_points = replace(set_points, positions=self._few.positions(plan.positions))
        sampled = sample_response(loop, set_points, [self._few.block], self._rests or [self._nominal], tolerance, False)
        if sampled.lost:
            self.take_all()
            return self(loop, plan, round_tolerance)
        self._rests, ends = sampled.rests, self._fitted(loop, plan, sampled)
        return Evaluation(loop, plan, sampled.rests[0], sampled, lambda _: ends)

    def needs_all(self, evaluation: Evaluation) -> Array:
        """By agent: whether the errors reach a limit on something that is not Gaussian, as a line's loading is not."""
        reach = Factor(max(OUT_OF_REACH_SIGMAS, 2 * moment_rule(self._inputs.risk).factor))
        most = reach.span(cast(SampledResponse, evaluation.sampled).loading[:, self._few.drawn])[1]
        return worst_by_agent(
            evaluation.loop.hosted, {"line": most > evaluation.loop.rating, "v_min": self._few.is_skewed}
        )

    def _with_all(
        self, loop: ClosedLoop, plan: Dispatch, set_points: SetPoints, nominal: Equilibrium, tolerance: float
    ) -> Evaluation | None:
        flow = nominal.flow
        if not self._inputs.draw.count:
            u, none = flow.squared_voltage()[:, 0], np.zeros(len(plan.q))
            exact = Extremes((u, u), flow.loading()[:, 0], (plan.limits.p_low, plan.limits.p_high), none, none)
            return Evaluation(loop, plan, nominal, None, lambda _: exact)
        sampled = sample_response(
            loop, set_points, self.samples, self._rests or [nominal] * len(self.samples), tolerance
        )
        self._rests, ends = sampled.rests, partial(sampled_extremes, sampled, width=loop.width)
        return Evaluation(loop, plan, nominal, sampled, ends) if sampled.u.shape[1] else None

    def _fitted(self, loop: ClosedLoop, plan: Dispatch, sampled: SampledResponse) -> Extremes:
        """The same for every method: those that need all the samples start from Gaussian margins."""
        inputs = self._inputs
        rule, own = moment_rule(inputs.risk), moment_rule(inputs.risk.for_inverters)
        u = self._few.voltage_span(sampled, plan.positions, inputs.risk, loop.width)
        p = gaussian_outputs(inputs.hosted.inverters, inputs.draw.settings.pv_sigma, own)
        droop_q, storage = (own.span(values[:, self._few.drawn])[1] for values in (sampled.droop_q, sampled.storage))
        return Extremes(u, rule.span(sampled.loading[:, self._few.drawn])[1], p, droop_q, storage)
