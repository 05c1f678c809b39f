"""The ends of each uncertain quantity's range, which must lie within its limits."""

from typing import NamedTuple

import numpy as np

from admm_grid.arrays import Array
from admm_grid.risk.margins import Quantile, Span, quantile_spans
from admm_grid.risk.methods import MarginRules
from admm_grid.risk.sampled_response import SampledResponse


class Extremes(NamedTuple):
    u: Span
    loading: Array
    p: Span
    droop_q: Array
    storage: Array
    u_kept: Span | None = None
    """Where `u` is only an aim, the ends that the promise needs."""
    own: Array = np.zeros(0)


def sampled_extremes(sampled: SampledResponse, rules: MarginRules, width: Array) -> Extremes:
    """`width` lies between each voltage's limits."""
    loadings = [rule.span(sampled.loading, lost=sampled.lost)[1] for rule in (rules.network, rules.skewed) if rule]
    p, droop_q, storage = (rules.inverter.span(values) for values in (sampled.p, sampled.droop_q, sampled.storage))
    own = (rules.aim or rules.network).span(sampled.own, lost=sampled.lost)[1]
    u, u_kept = voltage_spans(sampled.u, rules, width, sampled.lost)
    return Extremes(u, np.max(loadings, axis=0), p, droop_q[1], storage[1], u_kept, own)


def voltage_spans(u: Array, rules: MarginRules, width: Array | float = np.inf, lost: int = 0) -> tuple[Span, Span]:
    """The range to aim for, and that which must hold."""
    if rules.aim and isinstance(rules.network, Quantile):
        aimed, kept = quantile_spans(u, [rules.aim, rules.network], lost)
        return aimed, kept
    return (span := rules.network.span(u, width, lost)), span
