"""Planning: choose the set-points, in rounds that alternate the agents' solve with an evaluation of it."""

from dataclasses import replace

import numpy as np

from admm_grid.arrays import Array, take
from admm_grid.dispatch.area_model import area_problem, natural_penalties
from admm_grid.dispatch.evaluation import Evaluation, evaluate
from admm_grid.dispatch.feasibility import find_shortfall
from admm_grid.dispatch.limits import Limits, linear_limits
from admm_grid.dispatch.outcome import Dispatch, Task
from admm_grid.dispatch.solver import Solver
from admm_grid.powerflow.lindistflow import dispatched_flow, linear_losses
from admm_grid.risk.methods import Rules, moment_rule, sample_rules
from admm_grid.risk.tightening import Settled, settle_limits, tune_factor

# The losses must be within this many tolerances, relative, of the optimum; tiny losses count as LEAST_LOSSES.
LOSS_TOLERANCES, LEAST_LOSSES = 5, 1e-3
# Infeasibility is certain once the limits move by this little of what they miss by.
SETTLED_SHORTFALL = 0.05
NO_EQUILIBRIUM = "At the forecast the AC power flow has no solution, or the inverters' control loops do not settle."


class GaveUpError(Exception):
    def __init__(self, last: Dispatch, reason: str) -> None:
        self.dispatch = replace(last, status="iteration_limit", failure=reason, unmet={})


class Planning:
    def __init__(self, task: Task) -> None:
        self.task, self.region, self.trial = task, task.region, task.trial
        self._solver = Solver(task, lambda: natural_penalties(self.region))
        self._active_flow = dispatched_flow(self.region, np.zeros(len(self.region.inverters.bus)))[0].real
        self._samples = [self.trial.sample(task.draw, block) for block in task.draw.blocks]
        self._evaluation: Evaluation | None = None

    def run(self) -> Dispatch:
        task, risk = self.task, self.task.risk
        start = linear_limits(self.region, self.trial, self._active_flow, task.draw.settings, moment_rule(risk))
        try:
            if task.solver.model == "lindistflow" and not (self._samples or task.responsive):
                return self._solve(start, task.solver.tolerance)
            if risk.method in ("tuned", "joint") and self._samples:
                return _plan_of(tune_factor(lambda factor: self._attempt(start, factor), risk.epsilon, task.draw.count))
            return self._settle(start, sample_rules(risk, task.responsive))
        except GaveUpError as error:
            return error.dispatch

    def _attempt(self, start: Limits, factor: float) -> tuple[Dispatch, float | None]:
        """The plan for one safety factor, and the rate that the factor is tuned on."""
        rules = sample_rules(self.task.risk, self.task.responsive, factor)
        plan = self._settle(self._evaluation.limits(rules) if self._evaluation else start, rules)
        plan = replace(plan, safety_factor=factor)
        if plan.status == "infeasible" or not self._evaluation:
            return plan, None
        return (
            plan,
            self._evaluation.joint_rate() if self.task.risk.method == "joint" else self._evaluation.worst_rate(),
        )

    def _settle(self, start: Limits, rules: Rules) -> Dispatch:
        plan = _plan_of(
            settle_limits(self._solve, lambda plan: self._revise(plan, rules), start, self.task.solver.tolerance)
        )
        if plan.status == "converged" and self._evaluation:
            share = self._evaluation.exposure.lost / max(self.task.draw.count, 1)
            if share > (0 if self.task.risk.method == "scenario" else self.task.risk.epsilon):
                raise GaveUpError(plan, f"The closed-loop power flow has no solution in {share:.1%} of the samples.")
        return plan

    def _solve(self, limits: Limits, accuracy: float) -> Dispatch:
        region, buses = self.region, self.region.inverters.bus
        idle = np.zeros(len(buses))
        if short := find_shortfall(region, self._active_flow, limits):
            return Dispatch("infeasible", short.q, idle, limits, short.unmet, short.widening)

        def set_points() -> Array:
            return self._solver.values("q").clip(limits.q_min[buses], limits.highest_q[buses])

        def accept(optimal_cost: float) -> bool:
            """Small gaps on many links add up, so the set-points themselves are put to the test."""
            flow, u = dispatched_flow(region, set_points())
            own = [np.max(list(limits.excess(u, flow.imag).values()), initial=0.0), linear_losses(region.feeder, flow)]
            excess, losses = region.tree.world.stack(np.array(own)).T
            error = abs(losses.sum() - optimal_cost) / max(losses.sum(), LEAST_LOSSES)
            return bool(max(excess.max(), error / LOSS_TOLERANCES) <= accuracy)

        spans = region.bus_spans
        problems = [
            area_problem(area, self._active_flow[spans[a]], take(limits, spans[a])) for a, area in region.areas.items()
        ]
        solved = self._solver.solve(problems, accuracy, accept)
        plan = Dispatch("converged", set_points(), idle, limits)
        if not solved:
            raise GaveUpError(plan, self._solver.failure())
        return plan

    def _revise(self, plan: Dispatch, rules: Rules) -> tuple[Limits, float] | None:
        self._evaluation = evaluate(self.task, plan, self._samples)
        if self._evaluation is None:
            if plan.status == "infeasible":
                return None
            raise GaveUpError(plan, NO_EQUILIBRIUM)
        wanted = self._evaluation.limits(rules)
        distance = self._evaluation.distance(wanted)
        if plan.status == "infeasible" and distance <= SETTLED_SHORTFALL * plan.shortfall:
            return None
        return wanted, distance


def _plan_of(settled: Settled[Dispatch]) -> Dispatch:
    if settled.failure and settled.plan.status != "infeasible":
        raise GaveUpError(settled.plan, settled.failure)
    return settled.plan
