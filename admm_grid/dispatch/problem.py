"""The feeder's problem: a physics and a list of parts. One step poses it, has it solved and moves to the answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import chain
from operator import or_
from typing import NamedTuple

import numpy as np

from admm_grid.arrays import Array
from admm_grid.dispatch.bounds import Limits, worst_by_agent
from admm_grid.dispatch.objectives.objective import Objective
from admm_grid.dispatch.outcome import NO_EQUILIBRIUM, Dispatch, DispatchInputs, GaveUpError
from admm_grid.dispatch.parts import Lever, Limit, Part, Program
from admm_grid.dispatch.physics import Linearisation, NetworkState
from admm_grid.dispatch.solver import AreaSolver
from agents.arrays import spans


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
    error: float
    """With `optimality`, as in `NetworkState`."""
    optimality: float
    cost: float


class SqpStep(NamedTuple):
    plan: Dispatch
    progress: Progress | None
    """None if the network has no power flow at the plan."""
    excess: dict[str, Array]


@dataclass(frozen=True)
class FeederProblem:
    inputs: DispatchInputs
    network: Linearisation
    objective: Objective
    limits: Sequence[Limit]
    levers: Sequence[Lever]
    solver: AreaSolver

    def point(self, limits: Limits) -> Dispatch:
        """Where the network is linearised."""
        idle = Dispatch.idle(self.inputs.hosted, limits)
        return replace(idle, q=self.network.injection.imag, positions=self.network.positions)

    def step(self, limits: Limits, inverse_weight: float, admm_tolerance: float) -> SqpStep:
        output = self.inputs.hosted.inverters.output + limits.p_shift
        program = self._pose(self.point(limits), output, inverse_weight)
        is_solved = self.solver.solve([model.finished() for model in program.models], admm_tolerance)
        plan = replace(program.start, p=output)
        for lever in self.levers:
            plan = lever.read(self.solver, plan)
        if not is_solved:
            raise GaveUpError(plan, self.solver.failure())
        state = self.network.advance(self.solver, plan)
        plan = replace(plan, positions=self.network.positions)
        return self._judge(program, plan, state) if state else SqpStep(plan, None, {})

    def _pose(self, start: Dispatch, output: Array, inverse_weight: float) -> Program:
        parts: list[Part] = [*self.limits, *self.levers]
        agents = self.inputs.hosted.areas
        models = self.network.models(output, {a: reduce(or_, (part.variables(a) for part in parts)) for a in agents})
        if models is None:
            raise GaveUpError(start, NO_EQUILIBRIUM)
        program = Program(models, start, inverse_weight)
        for model in models:
            self.objective.pose(model)
        for part in parts:
            part.pose(program)
        return program

    def _judge(self, program: Program, plan: Dispatch, state: NetworkState) -> SqpStep:
        """One pass up and one down."""
        hosted = self.inputs.hosted
        modelled, multipliers = zip(*(limit.read(self.solver, program) for limit in self.limits), strict=True)
        excess = reduce(or_, (limit.excess(plan, state) for limit in self.limits))
        largest = [
            self._worst(reduce(or_, modelled)),
            self._worst(excess),
            worst_by_agent(hosted, plan.limits.deficits()),
        ]
        cost = state.cost + hosted.by_agent("inverter", plan.curtailed, np.add)
        own = [lever.totals(plan) for lever in self.levers]
        totals = [np.sum(multipliers, axis=0), state.error, state.optimality, cost, *chain(*own)]
        heard = hosted.tree.agree("progress", largest, totals)
        progress, for_levers = Progress(*heard[: len(Progress._fields)]), heard[len(Progress._fields) :]
        for lever, span in zip(self.levers, spans(list(map(len, own))), strict=True):
            lever.hear(for_levers[span])
        return SqpStep(replace(plan, cost=progress.cost), progress, excess)

    def _worst(self, excess: Mapping[str, Array]) -> Array:
        rows = {name: kind.rows for limit in self.limits for name, kind in limit.kinds.items()}
        return np.max([self.inputs.hosted.by_agent(rows[name], amount) for name, amount in excess.items()], axis=0)
