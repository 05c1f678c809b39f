"""Each inverter's reactive power, within the range that its rating leaves (Hassan et al., eq. 5)."""

from dataclasses import replace

from admm_grid.dispatch.area import Variables
from admm_grid.dispatch.bounds import sharing_weights
from admm_grid.dispatch.outcome import Dispatch
from admm_grid.dispatch.parts import Lever, Program
from admm_grid.dispatch.solver import AreaSolver
from agents.arrays import join


class ReactivePower(Lever):
    def variables(self, agent: int) -> Variables:
        return Variables(free={"q": len(self.hosted.areas[agent].inverters.bus)}, injects={"q": 1j})

    def pose(self, program: Program) -> None:
        limits, sharing = program.start.limits, sharing_weights(self.hosted.inverters)
        low, high, self._problems = limits.q_min, limits.highest_q, [model.problem for model in program.models]
        for problem, own in zip(self._problems, self.hosted.inverter_spans.values(), strict=True):
            problem.totalled = q = problem.variables["q"]
            problem.bound(q, low[own], high[own])
            problem.pull(q, sharing[own], 0.0)

    def read(self, solver: AreaSolver, plan: Dispatch) -> Dispatch:
        """A later lever may have widened the range."""
        low = join([problem.lower[problem.variables["q"]] for problem in self._problems])
        high = join([problem.upper[problem.variables["q"]] for problem in self._problems])
        return replace(plan, q=solver.values("q").clip(low, high))
