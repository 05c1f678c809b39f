"""The feeder's problem: a physics and a list of parts. One step poses it, has it solved and moves to the answer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import chain
from operator import or_
from typing import NamedTuple, TypeAlias

import numpy as np

from admm_grid.arrays import Array
from admm_grid.dispatch.bounds import Limits, worst_by_agent
from admm_grid.dispatch.objectives.objective import Objective
from admm_grid.dispatch.outcome import NO_EQUILIBRIUM, Dispatch, DispatchInputs, GaveUpError
from admm_grid.dispatch.parts import REACH, Lever, Limit, Part, Program
from admm_grid.dispatch.physics import Linearisation, NetworkState
from admm_grid.dispatch.solver import AreaSolver
from agents.arrays import spans

Excess: TypeAlias = dict[str, Array]


class Progress(NamedTuple):
    """What all agents learn after a step."""

    modelled_violation: float
    """How far the limits are passed at most, in the agents' model."""
    violation: float
    """The same in the network."""
    deficit: float
    """The room that a droop lacks."""
    multipliers: float
    """Of all the limits together."""
    voltage_error: float
    """With `cost_error`, as in `NetworkState`."""
    cost_error: float
    cost: float
    """The objective and the PV that is lost."""
    actual_gain: float
    """In the Lagrangian; and below, as the agents' model had it."""
    predicted_gain: float
    squared_step: float
    """In the metric of the curvatures."""
    held_back: float
    """The gain that each unit of damping may have prevented."""


class SqpStep(NamedTuple):
    plan: Dispatch
    progress: Progress | None
    """None if the network has no power flow at the plan."""


@dataclass
class FeederProblem:
    inputs: DispatchInputs
    network: Linearisation
    objective: Objective
    limits: Sequence[Limit]
    levers: Sequence[Lever]
    solver: AreaSolver
    _last: tuple[Dispatch, NetworkState] | None = None

    def point(self, limits: Limits) -> Dispatch:
        """Where the network is linearised."""
        idle = Dispatch.idle(self.inputs.hosted, limits)
        return replace(idle, q=self.network.injection.imag, positions=self.network.positions)

    def step(self, limits: Limits, inverse_weight: float, damping: float, admm_tolerance: float) -> SqpStep:
        before = self.network.injection
        program, plan = self.answer(limits, inverse_weight, damping, admm_tolerance)
        state = self.network.advance(self.solver, plan)
        plan = replace(plan, positions=self.network.positions)
        if state is None:
            return SqpStep(plan, None)
        modelled = reduce(or_, (limit.read(self.solver, program) for limit in self.limits))
        sizes = self._step_sizes(program.start, plan, np.abs(self.network.injection - before))
        progress = self._judge(plan, state, modelled, inverse_weight, sizes)
        self._last = plan, state
        return SqpStep(replace(plan, cost=progress.cost, excess=self._excess(plan, state)), progress)

    def answer(
        self, limits: Limits, inverse_weight: float, damping: float, admm_tolerance: float
    ) -> tuple[Program, Dispatch]:
        """The agents' solution of one quadratic program, with the point of linearisation left where it is."""
        output = self.inputs.hosted.inverters.output + limits.p_shift
        program = self._pose(self.point(limits), output, inverse_weight, damping)
        is_solved = self.solver.solve([model.finished() for model in program.models], admm_tolerance)
        plan = replace(program.start, p=output)
        for lever in self.levers:
            plan = lever.read(self.solver, plan)
        if not is_solved:
            raise GaveUpError(plan, self.solver.failure())
        return program, plan

    def _pose(self, start: Dispatch, output: Array, inverse_weight: float, damping: float) -> Program:
        hosted, parts = self.inputs.hosted, list[Part]([*self.limits, *self.levers])
        variables = {agent: reduce(or_, (part.variables(agent) for part in parts)) for agent in hosted.areas}
        if (models := self.network.models(output, variables)) is None:
            raise GaveUpError(start, NO_EQUILIBRIUM)
        program = Program(models, start, inverse_weight, damping)
        for model in models:
            self.objective.pose(model)
        for part in parts:
            part.pose(program)
        weights, added = damping * self.network.curvatures, self.network.injection - output
        for model in models if weights.any() else ():
            own = hosted.inverter_spans[model.agent]
            for name, power in variables[model.agent].injects.items():
                model.problem.pull(model.problem.variables[name], weights[own], (added[own] * np.conj(power)).real)
        return program

    def _step_sizes(self, start: Dispatch, plan: Dispatch, step: Array) -> Array:
        """As `Lever.step_sizes`, with the `step` of the inverters' powers."""
        hosted = self.inputs.hosted
        of_powers = self.network.curvatures * [step**2, 2 * step * REACH * hosted.inverters.rating]
        of_levers = sum(lever.step_sizes(start, plan) for lever in self.levers)
        return hosted.by_agent("inverter", of_powers.T, np.add).T + of_levers

    def _judge(
        self, plan: Dispatch, state: NetworkState, modelled: Excess, inverse_weight: float, step_sizes: Array
    ) -> Progress:
        """One pass up and one down."""
        hosted, excess = self.inputs.hosted, self._excess(plan, state)
        multipliers = {kind: np.maximum(amount, 0.0) / inverse_weight for kind, amount in modelled.items()}

        def by_inverter(values: Array) -> Array:
            return hosted.by_agent("inverter", values, np.add)

        def weighted(amounts: Excess) -> Array:
            terms = {kind: own * np.where(own > 0, amounts[kind], 0.0) for kind, own in multipliers.items()}
            return self._by_agent(terms, np.add)

        def lost_pv(of: Dispatch) -> Array:
            return self.objective.pv_worth * by_inverter(of.curtailed)

        last_plan, last_state = self._last or (plan, state)
        last_excess = self._excess(replace(last_plan, limits=plan.limits), last_state)
        merit = last_state.objective + lost_pv(last_plan) + weighted(last_excess)
        cost = state.objective + lost_pv(plan)
        largest = {
            "modelled_violation": self._by_agent(modelled, np.maximum),
            "violation": self._by_agent(excess, np.maximum),
            "deficit": worst_by_agent(hosted, plan.limits.deficits()),
        }
        totals = {
            "multipliers": self._by_agent(multipliers, np.add),
            "voltage_error": state.voltage_error,
            "cost_error": state.cost_error,
            "cost": cost,
            "actual_gain": merit - cost - weighted(excess),
            "predicted_gain": merit - lost_pv(plan) - weighted(modelled),
            "squared_step": step_sizes[0],
            "held_back": step_sizes[1],
        }
        own = [lever.totals(plan) for lever in self.levers]
        heard = hosted.tree.agree("progress", [*largest.values()], [*totals.values(), *chain(*own)])
        figures = dict(zip([*largest, *totals], heard, strict=False))
        for lever, span in zip(self.levers, spans(list(map(len, own))), strict=True):
            lever.hear(heard[len(figures) :][span])
        # All agents know the modelled objective from the end of their iterations.
        figures["predicted_gain"] -= self.solver.optimal_cost
        return Progress(**figures)

    def _excess(self, plan: Dispatch, state: NetworkState) -> Excess:
        return reduce(or_, (limit.excess(plan, state) for limit in self.limits))

    def _by_agent(self, amounts: Excess, combine: np.ufunc) -> Array:
        rows = {name: kind.rows for limit in self.limits for name, kind in limit.kinds.items()}
        return combine.reduce([self.inputs.hosted.by_agent(rows[kind], own, combine) for kind, own in amounts.items()])
