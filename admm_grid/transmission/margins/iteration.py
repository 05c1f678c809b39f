"""Solving and finding margins in turn, until they agree (Halilbašić et al., section III-C)."""

from dataclasses import replace

import numpy as np

from admm_grid.arrays import Array
from admm_grid.risk.tightening import settle_limits
from admm_grid.transmission.ac import AcOpf
from admm_grid.transmission.grid import NoPlanError, Plan, Problem, Step
from admm_grid.transmission.margins.decision_rules import soc_sensitivities
from admm_grid.transmission.margins.limits import Margins
from admm_grid.transmission.margins.spread import Spread, needed_rating
from admm_grid.transmission.sensitivities import sensitivities
from admm_grid.transmission.soc import SocOpf

# The paper's ρ, in pu.
TOLERANCE = 1e-5


class Iteration:
    """It keeps its margins and critical lines, so that it goes on from them after `beta` or `extra` has changed."""

    spread: Spread

    def __init__(self, problem: Problem, model: SocOpf | AcOpf, beta: float) -> None:
        self._problem, self.model = problem, model
        self.margins = self.extra = Margins.none(problem.grid)
        self.critical = np.zeros(self.margins.line.shape, dtype=bool)
        self.beta = np.full(self.critical.shape, beta) if isinstance(model, SocOpf) else None
        self.steps: list[Step] = []

    def settle(self) -> Plan:
        def revise(plan: Plan) -> tuple[Margins, float] | None:
            self.spread = self._spread(plan)
            self.critical |= self.spread.overloaded()
            wanted = self._wanted()
            self.steps.append(Step(plan.cost, change := wanted.distance(self.margins)))
            return (wanted, change) if change > TOLERANCE else None

        first = self._wanted() if self.steps else self.margins
        try:
            settled = settle_limits(self._solve, revise, first, TOLERANCE)
        except NoPlanError as error:
            raise NoPlanError(error.status, str(error), self.steps) from None
        if settled.failure:
            raise NoPlanError("iteration_limit", settled.failure, self.steps)
        return replace(settled.plan, margins=self._reported(), steps=list(self.steps))

    def _wanted(self) -> Margins:
        return self.spread.margins(self.critical, self.beta) + self.extra

    def _solve(self, margins: Margins, accuracy: float) -> Plan:
        self.margins = margins
        return self.model.solve(margins)

    def _spread(self, plan: Plan) -> Spread:
        grid, model = self._problem.grid, self.model
        if isinstance(model, SocOpf):
            return Spread(self._problem, soc_sensitivities(grid, plan, model.lifted, model.state), model.flows)
        return Spread(self._problem, sensitivities(grid, plan), model.flows)

    def _reported(self) -> dict[str, Array]:
        """A line's margin is what its two ends keep free above the larger flow."""
        margins, flows = self.margins, self.model.flows
        needed = needed_rating(flows, margins.line_p, margins.line_q) + margins.line
        line = np.where(self.critical.any(axis=0), needed.max(axis=0) - np.abs(flows).max(axis=0), 0.0)
        return {"p": margins.p, "q": margins.q, "v": margins.v, "line": line}
