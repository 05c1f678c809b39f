"""Solving and finding margins in turn, until they agree (Halilbašić et al., section III-C)."""

from dataclasses import replace

import numpy as np

from admm_grid.arrays import Array
from admm_grid.errors import ConvergenceError
from admm_grid.risk.tightening import settle_limits
from admm_grid.transmission.ac import AcOpf
from admm_grid.transmission.grid import GridProblem, NoPlanError, Plan, Step
from admm_grid.transmission.margins.limits import Margins, tightened
from admm_grid.transmission.margins.spread import ErrorResponse, needed_rating
from admm_grid.transmission.sensitivities import sensitivities, soc_sensitivities
from admm_grid.transmission.settings import LEAST_BETA
from admm_grid.transmission.soc import SocOpf

# The paper's ρ, in pu.
TOLERANCE = 1e-5
# The paper's finest step, 0.005, and both ends.
BETAS = np.r_[LEAST_BETA, np.arange(1, 200) / 200, 1 - LEAST_BETA]


class MarginLoop:
    """It keeps its margins and critical lines, so that it goes on from them after `beta` or `extra` has changed."""

    spread: ErrorResponse

    def __init__(self, problem: GridProblem, model: SocOpf | AcOpf, beta: float) -> None:
        self._problem, self.model = problem, model
        self.margins = self.extra = Margins.none(problem.grid)
        self.critical = np.zeros(self.margins.line.shape, dtype=bool)
        self.beta = np.full(self.critical.shape, beta) if isinstance(model, SocOpf) else None
        self.steps: list[Step] = []
        if self.beta is not None:
            self.beta[:, list(problem.line_beta)] = list(problem.line_beta.values())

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
            raise NoPlanError(error.status, str(error), self.steps, error.unmet) from None
        except ConvergenceError as error:
            raise NoPlanError("iteration_limit", f"{error}.", self.steps) from None
        if settled.failure:
            raise NoPlanError("iteration_limit", settled.failure, self.steps)
        return replace(settled.plan, margins=self._reported(settled.plan), steps=list(self.steps))

    def choose_beta(self, shortfall: Array) -> Array:
        """Section IV-C: give each line end that falls short the β that makes up for it with the least reserve.

        Returns the shortfalls for which no β will do, and those of the lines whose β the study gives.
        """
        assert self.beta is not None
        is_short = shortfall > 0
        is_short[:, list(self._problem.line_beta)] = False
        if not is_short.any():
            return shortfall
        free = self._problem.grid.network.branches.rating - self.extra.line - np.abs(self.model.flows)
        reserves = np.array([self.spread.reserve(np.full(free.shape, beta))[is_short] for beta in BETAS])
        reserves[reserves < (free + shortfall)[is_short]] = np.inf
        is_met = is_short.copy()
        is_met[is_short] = np.isfinite(reserves).any(axis=0)
        self.beta[is_met] = BETAS[reserves.argmin(axis=0)][is_met[is_short]]
        self.critical |= is_met
        return np.where(is_met, 0.0, shortfall)

    def widen(self, shortfalls: dict[str, Array]) -> None:
        """Linear margins miss the curvature of the AC response, above all in q, and the recovery's move."""
        wider = {kind: short if kind == "line" else short.max(axis=0) for kind, short in shortfalls.items()}
        wider["curve"] = np.where(np.isfinite(self._problem.grid.capability.offset), shortfalls["q"], 0.0)
        self.extra += replace(Margins.none(self._problem.grid), **wider)
        self.critical |= shortfalls["line"] > 0

    def _wanted(self) -> Margins:
        return self.spread.margins(self.critical, self.beta) + self.extra

    def _solve(self, margins: Margins, accuracy: float) -> Plan:
        self.margins = margins
        return self.model.solve(margins)

    def _spread(self, plan: Plan) -> ErrorResponse:
        grid, model = self._problem.grid, self.model
        if isinstance(model, SocOpf):
            return ErrorResponse(self._problem, soc_sensitivities(grid, plan, model.lifted, model.state), model.flows)
        return ErrorResponse(self._problem, sensitivities(grid, plan), model.flows)

    def _reported(self, plan: Plan) -> dict[str, Array]:
        """A line's margin is what its two ends keep free above the larger flow."""
        margins, flows = self.margins, self.model.flows
        needed = needed_rating(flows, margins.line_p, margins.line_q) + margins.line
        line = np.where(self.critical.any(axis=0), needed.max(axis=0) - np.abs(flows).max(axis=0), 0.0)
        return {"p": margins.p, "q": self._q_margin(plan), "v": margins.v, "line": line}

    def _q_margin(self, plan: Plan) -> Array:
        """With a capability curve, what is kept free on the nearer side, at the planned active output."""
        grid, margin = self._problem.grid, self.margins.q.copy()
        curved = np.isfinite(grid.capability.offset[0])
        full, tight = (np.array(own.q_limits(plan.p))[:, curved] for own in (grid, tightened(grid, self.margins)))
        margin[curved] = np.choose(np.abs(tight - plan.q[curved]).argmin(axis=0), np.abs(full - tight))
        return margin
