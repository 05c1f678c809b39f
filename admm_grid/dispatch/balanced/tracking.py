"""Tracking: the references are given, and the droop policy is a row of each agent's problem (Hassan et al., eq. 23)."""

from dataclasses import dataclass, replace

import numpy as np

from admm_grid.arrays import Array, Complex, take
from admm_grid.control.equilibrium import SetPoints
from admm_grid.dispatch.balanced.lindistflow import LEAST_RESISTANCE, balance, natural_penalties
from admm_grid.dispatch.bounds import bare_limits
from admm_grid.dispatch.outcome import NO_EQUILIBRIUM, Dispatch, DispatchInputs, GaveUpError
from admm_grid.dispatch.solver import AreaSolver
from admm_grid.network.hosted import Area, RadialAreas
from admm_grid.powerflow.lindistflow import dispatched_flow, fixed_demand
from admm_grid.risk.tightening import settle_limits
from agents.local.problem import LocalProblem

# An error in one inverter reaches those above it multiplied by their gains, so each is held closer than the tolerance.
TIGHTER = 0.1
# A responding inverter passes a change of flow upwards times 1 − K, and a chain of large gains makes that too stiff
# for ADMM. Above such a chain, an inverter is held at its policy's present value for the round.
MOST_AMPLIFICATION = 3.0


@dataclass(frozen=True)
class PolicyRows:
    """Each inverter's policy on one branch: output = constant + gain·f, with f the linear flow past its bus.

    The gain is K while the inverter responds, and 0 while it is idle or saturated. Real parts are for the storage,
    imaginary parts for q.
    """

    constant: Complex
    gain: Complex


def tracking_problem(area: Area, rows: PolicyRows) -> LocalProblem:
    """The droop answers flows alone and no limit is imposed, so neighbours share the two flows and no voltage."""
    units, buses, outlets = len(area.inverters.bus), len(area.feeder.name), len(area.outlets)
    problem = LocalProblem(
        free={"child_active": outlets, "child_flow": outlets},
        states={"storage": units, "q": units, "active": buses, "flow": buses},
    )
    x, at, demand = problem.variables, area.inverters.bus, fixed_demand(area.feeder)
    np.subtract.at(demand, at, area.inverters.output)
    one, other = np.nonzero(at[:, None] == at)
    for part, output, flow in ((np.real, x["storage"], "active"), (np.imag, x["q"], "flow")):
        problem.minimize(x[flow], np.maximum(area.feeder.resistance, LEAST_RESISTANCE))
        balance(problem, area, x[flow], part(demand), output, x[f"child_{flow}"])
        problem.define(output, part(rows.constant))
        problem.add(output, x[flow][at], part(rows.gain))
        problem.add(output[one], output[other], part(rows.gain)[one])
    if not area.feeder.is_source[0]:
        problem.shared.append(np.array([x["active"][0], x["flow"][0]]))
    problem.shared.extend(np.column_stack([x["child_active"], x["child_flow"]]))
    problem.totalled = x["q"]
    return problem


class Tracking:
    """Each round takes every inverter's branch from the last iterate. Branches settle from the leaves up."""

    def __init__(self, inputs: DispatchInputs, hosted: RadialAreas) -> None:
        self.inputs, self.hosted, self.loop = inputs, hosted, inputs.loop
        self._solver = AreaSolver(inputs, lambda: [scale[[0, 0]] for scale in natural_penalties(self.hosted)], None)
        self._references = SetPoints(np.nan_to_num(hosted.inverters.held_q), hosted.inverters.reference_flow)
        self._start = Dispatch.idle(hosted, bare_limits(self.loop))

    def run(self) -> Dispatch:
        try:
            rows, _ = self._revise(self._first_iterate())
            settled = settle_limits(self._solve, self._revise, rows, TIGHTER * self.inputs.solver.tolerance)
        except GaveUpError as error:
            return error.dispatch
        return settled.plan.given_up(settled.failure) if settled.failure else settled.plan

    def _first_iterate(self) -> Dispatch:
        """The references, unless the gains make a stiff chain.

        There the branches would flip, and settle one inverter a round. The agents' closed-loop sweeps find them first.
        """
        hosted, units = self.hosted, self.hosted.inverters
        held = sum(gain - self._tamed(gain) for gain in (units.droop_p, units.droop_q))
        if not hosted.largest("policy", "inverter", np.asarray(held)):
            return self._start
        rest = self.loop.at_forecast(self._references)
        if rest.failed.any():
            return self._start
        output = rest.response.injection[:, 0]
        return replace(self._start, p=output.real, q=output.imag)

    def _solve(self, rows: PolicyRows, _: float) -> Dispatch:
        """Every round is solved closely: a coarse one would select the wrong branches for the next."""
        tolerance = TIGHTER**2 * self.inputs.solver.tolerance
        spans = self.hosted.inverter_spans
        problems = [tracking_problem(area, take(rows, spans[agent])) for agent, area in self.hosted.areas.items()]
        solved = self._solver.solve(problems, tolerance)
        plan = replace(self._start, q=self._solver.values("q"), p=self._start.p + self._solver.values("storage"))
        if not solved:
            raise GaveUpError(plan, self._solver.failure())
        return plan

    def _revise(self, plan: Dispatch) -> tuple[PolicyRows, float]:
        """The rows for what the inverters measure at this iterate, and how far their outputs are from the policy."""
        hosted, controls, units = self.hosted, self.loop.controls, self.hosted.inverters
        held = self.loop.at_forecast(SetPoints(plan.q, storage=plan.p - units.output))
        if held.failed.any():
            raise GaveUpError(plan, NO_EQUILIBRIUM)
        terminals = held.flow.terminals()
        response = controls.respond(self._references, units.forecast[:, None], terminals)
        wanted, present = (r.injection[:, 0] - units.output for r in (response, held.response))

        rise = controls.measured_flow(terminals)[:, 0] - units.reference_flow
        p_responds = (rise.real > 0) & np.isclose(response.asked_storage[:, 0], wanted.real, rtol=0, atol=1e-12)
        q_responds = (rise.imag > 0) & (response.asked_q[:, 0] == wanted.imag)
        gain = self._tamed(units.droop_p * p_responds) + 1j * self._tamed(units.droop_q * q_responds)
        flow = (dispatched_flow(hosted, units.output + present)[0] + hosted.at_buses(present))[units.bus]
        constant = wanted - (gain.real * flow.real + 1j * gain.imag * flow.imag)
        miss: Array = np.abs(wanted - (plan.p - units.output + 1j * plan.q))
        return PolicyRows(constant, gain), hosted.largest("policy", "inverter", miss)

    def _tamed(self, gain: Array) -> Array:
        hosted, growth = self.hosted, np.log(np.maximum(gain - 1, 1.0))
        below = hosted.sum_below("policy", hosted.at_buses(growth))[hosted.inverters.bus] - growth
        return np.where(below > np.log(MOST_AMPLIFICATION), 0.0, gain)
