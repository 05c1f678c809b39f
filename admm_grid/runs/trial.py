"""One run of a comparison: an algorithm with some parameters, watched from outside as it goes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np

from admm_grid.arrays import Array, Complex, cells
from admm_grid.dispatch.bounds import Limits
from admm_grid.dispatch.outcome import Dispatch
from admm_grid.errors import HAS_PLAN, ConvergenceError
from admm_grid.powerflow.flow import settle
from admm_grid.risk.sampling import Purpose, block_size
from admm_grid.runs.dispatcher import Dispatcher
from admm_grid.runs.explaining import explain
from admm_grid.study.study import Study
from agents import Iteration
from agents.comm.tree import Tree
from agents.mpi.ranks import World

# The set-points are looked at whenever the iterations have grown by this factor.
SPACING = 1.02


@dataclass(frozen=True)
class MethodTrial:
    method: str
    parameters: Mapping[str, float]
    study: Study
    optimum: Dispatch
    repeat: int = 0

    def fingerprint(self) -> str:
        return self.study.fingerprint(self.method)

    def packed(self) -> Self:
        return self

    def findings(self) -> dict[str, Any]:
        """Its status, its counts, and its course: rows in the order of a `CurveRow`'s first fields."""
        study, moments, outputs = self.study, list[list[int]](), list[Complex]()

        def note(injection: Complex) -> None:
            traffic = tree.total_traffic()
            moments.append([tree.iteration, traffic.exchanges, traffic.all_bytes, traffic.algorithm_bytes])
            outputs.append(injection)

        def observe(iteration: Iteration) -> None:
            if not moments or iteration.number >= SPACING * moments[-1][0]:
                note(_outputs(study, iteration))

        dispatcher = Dispatcher(study, World(), observe)
        tree = cast(Tree, dispatcher.tree)
        try:
            plan = dispatcher.dispatch(study)
        except ConvergenceError as error:
            plan = replace(self.optimum, q=np.nan * self.optimum.q).given_up(str(error))
        # Policies and caps lower the output at the forecast beyond what the agents' own variables show.
        outputs[:] = [injection + plan.limits.p_shift for injection in outputs]
        note(plan.p + 1j * plan.q)
        best, positions = self.optimum, np.round(plan.positions)
        if plan.status in HAS_PLAN and (positions != best.positions).any():
            at_the_same = Dispatcher(study, World()).centrally(study, held_as=plan)
            best = at_the_same if at_the_same.status == "converged" else best
        limits = (plan if plan.status in HAS_PLAN else best).limits
        cost, violation, value = _judged(study, np.column_stack(outputs), plan.positions, limits)
        least = _judged(study, (best.p + 1j * best.q)[:, None], best.positions, limits)[0][0]
        # What a cap costs on average is not what it costs at the forecast.
        cost, least = cost + _beyond_forecast(study, plan), least + _beyond_forecast(study, best)
        gap = np.asarray(study.objective.gap(cost, least))
        return {
            "status": plan.status,
            "message": explain(study, plan),
            "objective_value": cells(value)[-1],
            "messages": tree.traffic.messages + tree.traffic.pass_messages,
            "course": [
                [*moment[:3], *errors, moment[3]]
                for moment, *errors in zip(moments, cells(gap), cells(violation), strict=True)
            ],
        }

    def __str__(self) -> str:
        return ", ".join(f"{name} = {value:g}" for name, value in self.parameters.items())


def _outputs(study: Study, iteration: Iteration) -> Complex:
    units, variables = study.per_unit.inverters, [agent.variables for agent in iteration.agents.values()]
    injection, by_agent = units.output.astype(complex), np.argsort(study.area_tree.owner[units.bus], kind="stable")
    injection[by_agent] += 1j * np.concatenate([own["q"] for own in variables])
    if len(curtailed := np.concatenate([own.get("curtailed", []) for own in variables])):
        injection[by_agent] -= curtailed
    return injection


def _beyond_forecast(study: Study, plan: Dispatch) -> float:
    return study.objective.pv_worth * float((plan.curtailed - (study.per_unit.inverters.output - plan.p)).sum())


def _judged(study: Study, outputs: Complex, positions: Array, limits: Limits) -> tuple[Array, ...]:
    """For each column of outputs, the cost, the worst violation and the objective; NaN with no power flow."""
    loop, feeder, parts = study.closed_loop(model=study.settings.solver.model), study.per_unit.feeder, []
    size = block_size(len(feeder.name), Purpose.VALIDATION)
    for injection in np.split(outputs, range(size, outputs.shape[1], size), axis=1):
        flow = loop.flow(loop.forecast()[1].repeat(injection.shape[1], axis=1), None)
        flow.positions = positions[:, None].repeat(injection.shape[1], axis=1)
        failed = settle(flow, injection) | np.isnan(injection).any(axis=0)
        with np.errstate(all="ignore"):
            cost = study.objective.terms(loop.hosted, flow).sum(axis=0)
            cost += study.objective.pv_worth * (study.per_unit.inverters.output[:, None] - injection.real).sum(axis=0)
            u = flow.squared_voltage()
            nearest = np.sqrt(np.maximum([u.clip(limits.u_min[:, None]), np.minimum(u, limits.u_max[:, None])], 0.0))
            voltages = np.abs(nearest - np.sqrt(u)).max(axis=0) * np.abs(feeder.ratio)[:, None]
            lines = (flow.loading() - limits.loading[:, None]) / loop.rating[:, None]
            worst = np.vstack([voltages, lines, (loop.own_excess(flow) - limits.own_max[:, None]) / 2]).max(axis=0)
            parts.append(np.where(failed, np.nan, [cost, worst, study.objective.value(flow)]))
    return tuple(np.hstack(parts))
