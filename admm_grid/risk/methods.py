"""What each `risk.method` does: its rules, and the samples that it needs."""

import math
from dataclasses import dataclass

from admm_grid.risk.margins import Factor, Quantile, Rule, TwoSided, gaussian_factor, scenario_count
from admm_grid.risk.settings import MOST_SAMPLES, RiskSettings

# A quantile needs some samples beyond it to mean anything.
FEWEST_IN_TAIL = 10
FEWEST_FOR_MOMENTS = 30
# Enough to place a violation rate of 5% within a tenth of itself, at two standard errors.
USUAL_SAMPLES, USUAL_IN_TAIL = 10_000, 100
# A sample of a control loop takes several times as many sweeps. These place the rate within a seventh of itself.
CLOSED_LOOP_SAMPLES = 4000
# Larger feeders take fewer, down to a tenth, so that samples times buses stay near this.
USUAL_VALUES = 12_000_000


@dataclass(frozen=True)
class MarginRules:
    network: Rule
    inverter: Rule
    skewed: Rule | None = None
    """A line's apparent power is a length, with a longer tail than its Gaussian parts. It must meet this rule too."""
    aim: Quantile | None = None
    """The voltages aim for this, and are settled once they meet `network`."""


def moment_rule(risk: RiskSettings) -> Factor:
    """The rule for a quantity of which only the variance is known; the other methods start from the Gaussian one."""
    if risk.method == "moment":
        return TwoSided.at(risk.epsilon)
    return Factor(0.0 if risk.method == "none" else gaussian_factor(risk.epsilon))


def sample_rules(risk: RiskSettings, is_skewed: bool, samples: int, factor: float = 0.0) -> MarginRules:
    """`factor` is the safety factor being tried by `tuned` or `joint`."""
    quantile, own = Quantile(risk.epsilon), Quantile(risk.for_inverters.epsilon)
    match risk.method:
        case "tuned":
            return MarginRules(Factor(factor), own)
        case "joint":
            return MarginRules(Factor(factor), own if risk.inverter_epsilon else Factor(factor))
        case "scenario":
            return MarginRules(Quantile(0.0), own if risk.inverter_epsilon else Quantile(0.0))
        case "quantile":
            return MarginRules(quantile, own)
        case "gaussian" if is_skewed:
            # A cap, a tap or a policy that answers one way only makes Gaussian errors anything but. Of many limits at
            # their sampled quantile half would break the promise, so they keep a standard error within.
            error = math.sqrt(risk.epsilon * (1 - risk.epsilon) / max(samples, 1))
            kept, aim = (Quantile(max(risk.epsilon - errors * error, 0.0)) for errors in (1, 2))
            return MarginRules(kept, own, aim=aim)
        case "gaussian":
            return MarginRules(moment_rule(risk), moment_rule(risk.for_inverters), skewed=quantile)
    return MarginRules(moment_rule(risk), moment_rule(risk.for_inverters))


def fewest_samples(risk: RiskSettings, responsive: bool, decisions: int) -> int:
    for_inverters = math.ceil(FEWEST_IN_TAIL / risk.inverter_epsilon) if risk.inverter_epsilon else 0
    if risk.method == "scenario":
        return max(scenario_count(max(decisions, 1), risk.epsilon, risk.confidence), for_inverters)
    if risk.method == "moment" or (risk.method == "gaussian" and not responsive):
        return FEWEST_FOR_MOMENTS
    return 0 if risk.method == "none" else max(math.ceil(FEWEST_IN_TAIL / risk.epsilon), for_inverters)


def usual_samples(risk: RiskSettings, fewest: int, buses: int, is_closed_loop: bool = False) -> int:
    """The scenario approach takes the fewest that will do, as each further sample only tightens it."""
    if risk.method in ("none", "scenario"):
        return min(fewest, MOST_SAMPLES)
    affordable = min(
        max(USUAL_VALUES // buses, USUAL_SAMPLES // 10), CLOSED_LOOP_SAMPLES if is_closed_loop else USUAL_SAMPLES
    )
    return min(max(affordable, fewest * USUAL_IN_TAIL // FEWEST_IN_TAIL), MOST_SAMPLES)
