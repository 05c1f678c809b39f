"""Planning: reactive power first; then, as far as the study allows and the limits need, caps and wider limits."""

from dataclasses import replace

import numpy as np

from admm_grid.arrays import Array, take
from admm_grid.dispatch.caps import Caps
from admm_grid.dispatch.limits import Limits
from admm_grid.dispatch.model import NetworkModel
from admm_grid.dispatch.outcome import Dispatch, DispatchInputs, GaveUpError
from admm_grid.dispatch.rounds import Rounds
from admm_grid.network.inverters import Inverters
from admm_grid.risk.few_samples import Linearise
from admm_grid.risk.tightening import COARSEST
from admm_grid.risk.tuning import Bracket

MOST_WIDENINGS, MOST_FAIR_ATTEMPTS = 6, 5
# A widened limit leaves this much room, without which its price would have no bound.
WIDENING_PAD = 1e-4
# Fair caps may cost this share more than the least losses and curtailment. The search ends at 70% of it.
FAIR_PRICE, FAIR_ENOUGH = 0.05, 0.7
FIRST_EVENNESS, MOST_EVENNESS = 0.5, 50.0
# To see an inverter's output, where the plan itself takes no samples.
OWN_SAMPLES = 4000
HUNTING = (
    "The regulators and capacitors do not come to rest at the forecast. "
    'Widen their bands, or set network.regulators = "frozen".'
)


class Planning:
    def __init__(self, inputs: DispatchInputs, model: NetworkModel, response: Linearise) -> None:
        self.inputs, self.model, self._rounds = inputs, model, Rounds(inputs, model, response)

    def run(self) -> Dispatch:
        inputs, caps = self.inputs, None
        try:
            plan = self._with_switches(self.model.start())
            if _network_fails(plan) and inputs.curtailment != "none":
                self.model.curtail(caps := self._caps())
                plan = self._with_switches(plan.limits)
            if inputs.relaxes:
                plan = self._relaxed(plan)
            if caps and inputs.curtailment == "fair" and plan.status == "converged":
                plan = self._fair(plan, caps)
        except GaveUpError as error:
            return error.dispatch
        if plan.status == "converged" and inputs.loop.would_switch(plan.set_points):
            return plan.given_up(HUNTING)
        return _with_capped_ranges(
            plan if self.model.solver.is_optimal else plan.merely_settled(), inputs.hosted.inverters
        )

    def _with_switches(self, limits: Limits) -> Dispatch:
        """Taps are chosen before the margins are known. If those leave no plan, they are chosen again within them."""
        # Unbalance changes so little with a tap that it takes a finer solve to place one.
        accuracy = COARSEST if self.inputs.solver.objective == "losses" else COARSEST / 10
        self.model.place_switches(limits, accuracy)
        plan = self._rounds.run(limits)
        if _network_fails(plan) and self.model.place_switches(plan.limits, accuracy):
            return self._rounds.run(plan.limits)
        return plan

    def _caps(self) -> Caps:
        """A cap cuts one tail of the errors, so from here on the margins need all the samples."""
        inputs, rounds, units = self.inputs, self._rounds, self.inputs.hosted.inverters
        if not inputs.draw.count and inputs.risk.method != "none" and inputs.draw.settings.pv_sigma:
            rounds.use(replace(inputs.draw, count=OWN_SAMPLES, block_size=OWN_SAMPLES))
        if not rounds.inputs.draw.count:
            return Caps(units, units.output[:, None])
        rounds.needs_all = True
        rounds.evaluator.take_all()
        pv = np.hstack([pv for pv, _ in rounds.evaluator.samples])
        return Caps(units, take(units, np.s_[:, None]).available(pv))

    def _relaxed(self, plan: Dispatch) -> Dispatch:
        """The plan that passes the limits least shows how far each must be widened."""
        rounds, total = self._rounds, dict[str, Array]()
        for _ in range(MOST_WIDENINGS):
            nominal = rounds.loop.at_forecast(plan.set_points) if _network_fails(plan) else None
            if not nominal or nominal.failed.any():
                break
            excess = plan.limits.excess(nominal.flow.squared_voltage()[:, 0], nominal.flow.loading()[:, 0])
            by = {
                kind: np.where(amount > self.inputs.precision, amount + WIDENING_PAD, 0.0)
                for kind, amount in excess.items()
            }
            total, loop = {kind: total.get(kind, 0.0) + amount for kind, amount in by.items()}, rounds.loop
            rounds.loop = replace(
                loop, u_min=loop.u_min - by["v_min"], u_max=loop.u_max + by["v_max"], rating=loop.rating + by["line"]
            )
            self.model.try_harder()
            plan = replace(rounds.run(plan.limits.widened(by)), widened=total)
        return plan

    def _fair(self, least: Dispatch, caps: Caps) -> Dispatch:
        """The most even shares whose extra cost is within the price. That grows about as the root of their weight."""
        best, plan, bracket, caps.evenness = least, least, Bracket(0.0), FIRST_EVENNESS
        for _ in range(MOST_FAIR_ATTEMPTS):
            plan = self._rounds.run(plan.limits)
            used = (plan.cost / least.cost - 1) / FAIR_PRICE if plan.status == "converged" else np.inf
            bracket.narrow(caps.evenness, is_above=used > 1)
            best = plan if used <= 1 else best
            if FAIR_ENOUGH <= used <= 1 or bracket.low >= MOST_EVENNESS:
                break
            guess = min(caps.evenness * np.clip(0.85 / max(used, 1e-6), 0.3, 3.2) ** 2, MOST_EVENNESS)
            caps.evenness = guess if bracket.low < guess < bracket.high else np.sqrt(bracket.low * bracket.high)
        return replace(best, widened=least.widened, price_of_fairness=max(best.cost - least.cost, 0.0))


def _with_capped_ranges(plan: Dispatch, units: Inverters) -> Dispatch:
    """A cap leaves another range of reactive power than the limits had without it."""
    limits, is_capped = plan.limits, np.isfinite(plan.cap) & units.is_dispatched
    ranges = units.reactive_range(np.minimum(limits.p_low, plan.cap), np.minimum(limits.p_high, plan.cap))
    q_min, q_max = np.where(is_capped, ranges, [limits.q_min, limits.q_max])
    return replace(plan, limits=replace(limits, q_min=q_min, q_max=q_max))


def _network_fails(plan: Dispatch) -> bool:
    return plan.status == "infeasible" and "v_max" in plan.unmet
