"""Running plan after plan through the same samples, by the cheapest method that keeps the promise."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Literal, cast

import numpy as np

from admm_grid.arrays import Array, Complex, take
from admm_grid.control.equilibrium import Equilibrium, SetPoints
from admm_grid.dispatch.bounds import gaussian_outputs, worst_by_agent
from admm_grid.dispatch.evaluation import Evaluation
from admm_grid.dispatch.outcome import Dispatch, DispatchInputs
from admm_grid.network.inverters import reactive_limit
from admm_grid.risk.closed_loop import ClosedLoop
from admm_grid.risk.extremes import Extremes, sampled_extremes, voltage_spans
from admm_grid.risk.few_samples import FewSamples, Linearise
from admm_grid.risk.margins import Factor, Span, gaussian_factor
from admm_grid.risk.methods import MarginRules, moment_rule, sample_rules
from admm_grid.risk.ranked_samples import RankedSamples
from admm_grid.risk.sampled_response import SampledResponse, sample_response

# Flows are solved to this share of the tolerance of the round.
FLOW_SHARE = 0.5
# A line that is this many standard deviations from its limit is out of the errors' reach.
OUT_OF_REACH_SIGMAS = 3.5
# An inverter that clips in more than this many times ε of the samples bends the voltages at their quantile too.
OFTEN = 1.5


class PlanEvaluator:
    """It starts with variances. Clipping takes ranked samples; policies and ratings take all samples in AC."""

    def __init__(self, inputs: DispatchInputs, response: Linearise) -> None:
        self._inputs, self._response, draw, risk = inputs, response, inputs.draw, inputs.risk
        is_given = draw.rows is not None or draw.settings.samples is not None or inputs.loop.own_limits
        self.method: Literal["variances", "ranked", "all"] = "all" if is_given or not draw.count else "variances"
        self._may_rank = risk.method == "gaussian" and not inputs.loop.controls.is_responsive
        self._is_skewed = risk.method not in ("gaussian", "moment") or inputs.loop.controls.is_responsive
        self._is_skewed |= inputs.loop.own_limits is not None
        """Whether the promise must rest on quantiles, and not on the variances."""
        self._nominal: Equilibrium | None = None
        self._rests: Sequence[Equilibrium] = ()

    def rules(self, factor: float) -> MarginRules:
        inputs = self._inputs
        return sample_rules(
            inputs.risk, self._is_skewed or bool(inputs.loop.acting_switches), inputs.draw.count, factor
        )

    def switches_moved(self) -> None:
        if "_few" in vars(self):
            self._few.forget_response()

    def take_all(self) -> None:
        if self.method != "all":
            self.method, self._rests = "all", ()

    def take_quantiles(self) -> None:
        self._is_skewed = True
        if self._may_rank and self.method != "all":
            self.method = "ranked"
        else:
            self.take_all()

    def doubts(self, evaluation: Evaluation) -> list[Array]:
        """By agent, whether each reason to `refine` the method holds."""
        hosted, plan, risk = evaluation.loop.hosted, evaluation.plan, self._inputs.risk
        if not self._inputs.draw.count or (self.method == "all" and self._is_skewed):
            return []
        units, sigma = hosted.inverters, self._inputs.draw.settings.pv_sigma
        sunny = gaussian_outputs(units, sigma, Factor(gaussian_factor(min(OFTEN * risk.epsilon, 0.5))))[1]
        clips = (sunny > reactive_limit(units.rating, plan.q)) & (sigma > 0 and self._may_rank)
        if self.method == "all":
            return [hosted.by_agent("inverter", clips)]
        reach = Factor(max(OUT_OF_REACH_SIGMAS, 2 * moment_rule(risk).factor))
        most = reach.span(cast(SampledResponse, evaluation.sampled).loading[:, self._few.drawn])[1]
        marks = {"line": most > evaluation.loop.rating, "v_min": self._few.is_skewed, "v_max": self._few.is_near}
        own = [worst_by_agent(hosted, {kind: mark}) for kind, mark in marks.items()]
        return own[:1] if self.method == "ranked" else [*own, hosted.by_agent("inverter", clips)]

    def refine(self, doubts: Sequence[float], is_near: bool) -> bool:
        """Whether the method has changed. All samples in AC are dear, and wait until the plan `is_near` its limits."""
        before = self.method, self._is_skewed
        match self.method, *doubts:
            case "all", clips if clips:
                self._is_skewed = True
            case "variances", _, is_bent, is_at_stake, clips if self._may_rank and (is_bent or (is_at_stake and clips)):
                self.take_quantiles()
            case "variances", reaches_line, is_bent, _, _ if is_near and (reaches_line or is_bent or self._is_skewed):
                self._is_skewed = True
                self.take_all()
            case "ranked", reaches_line if is_near and reaches_line:
                self.take_all()
        return before != (self.method, self._is_skewed)

    def __call__(self, loop: ClosedLoop, plan: Dispatch, round_tolerance: float) -> Evaluation | None:
        """None if the closed loop has no solution at the forecast, or in any sample."""
        tolerance, set_points, nominal = FLOW_SHARE * round_tolerance, plan.set_points, None
        # The few samples have the forecast among them, but a droop needs its flows beforehand.
        if loop.controls.is_responsive or self.method == "all":
            nominal = loop.operate(set_points, *loop.forecast(), self._nominal, tolerance, switching=False)
            if nominal.failed.any():
                return None
            self._nominal = nominal
            set_points = replace(set_points, reference_flow=loop.controls.measured_flow(nominal.flow.terminals())[:, 0])
        if nominal and self.method == "all":
            return self._with_all(loop, plan, set_points, nominal, tolerance)
        set_points = replace(set_points, positions=self._few.positions(plan.positions))
        sampled = sample_response(loop, set_points, [self._few.block], self._rests or [self._nominal], tolerance, False)
        if sampled.lost:
            self.take_all()
            return self(loop, plan, round_tolerance)
        self._rests = sampled.rests
        ends = self._from_ranks(plan, sampled) if self.method == "ranked" else self._from_variances(loop, plan, sampled)
        return Evaluation(loop, plan, sampled.rests[0], sampled, lambda _: ends)

    @cached_property
    def _samples(self) -> list[tuple[Array, Complex]]:
        return [self._inputs.loop.sample(self._inputs.draw, block) for block in self._inputs.draw.blocks]

    @cached_property
    def _few(self) -> FewSamples:
        return FewSamples(self._inputs.loop, self._inputs.draw, self._response)

    @cached_property
    def _ranked(self) -> tuple[RankedSamples, Span]:
        """With the range of each inverter's output."""
        inputs = self._inputs
        ranked = RankedSamples(inputs.loop, inputs.draw, self._few)
        return ranked, self.rules(0.0).inverter.span(take(inputs.hosted.inverters, np.s_[:, None]).available(ranked.pv))

    def _from_ranks(self, plan: Dispatch, sampled: SampledResponse) -> Extremes:
        (ranked, p), none = self._ranked, np.zeros(len(plan.q))
        changes = ranked.voltages(plan.set_points, plan.positions, sampled.rests[0])
        u, u_kept = (
            (sampled.u[:, 0] + low, sampled.u[:, 0] + high) for low, high in voltage_spans(changes, self.rules(0.0))
        )
        loading = moment_rule(self._inputs.risk).span(sampled.loading[:, self._few.drawn])[1]
        return Extremes(u, loading, p, none, none, u_kept)

    def _with_all(
        self, loop: ClosedLoop, plan: Dispatch, set_points: SetPoints, nominal: Equilibrium, tolerance: float
    ) -> Evaluation | None:
        flow = nominal.flow
        if not self._inputs.draw.count:
            u, none = flow.squared_voltage()[:, 0], np.zeros(len(plan.q))
            exact = Extremes((u, u), flow.loading()[:, 0], (plan.limits.p_low, plan.limits.p_high), none, none)
            exact = exact._replace(own=loop.own_excess(flow)[:, 0])
            return Evaluation(loop, plan, nominal, None, lambda _: exact)
        sampled = sample_response(
            loop, set_points, self._samples, self._rests or [nominal] * len(self._samples), tolerance
        )
        self._rests, ends = sampled.rests, partial(sampled_extremes, sampled, width=loop.width)
        return Evaluation(loop, plan, nominal, sampled, ends) if sampled.u.shape[1] else None

    def _from_variances(self, loop: ClosedLoop, plan: Dispatch, sampled: SampledResponse) -> Extremes:
        """The same for every method: those that need all the samples start from Gaussian margins."""
        inputs = self._inputs
        rule, own = moment_rule(inputs.risk), moment_rule(inputs.risk.for_inverters)
        u = self._few.voltage_span(sampled, plan.positions, inputs.risk, loop.width)
        p = gaussian_outputs(inputs.hosted.inverters, inputs.draw.settings.pv_sigma, own)
        droop_q, storage = (own.span(values[:, self._few.drawn])[1] for values in (sampled.droop_q, sampled.storage))
        return Extremes(u, rule.span(sampled.loading[:, self._few.drawn])[1], p, droop_q, storage)
