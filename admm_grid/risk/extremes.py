"""The ends of each uncertain quantity's range, which must lie within its limits."""

from typing import NamedTuple

import numpy as np

from admm_grid.arrays import Array
from admm_grid.risk.margins import Span
from admm_grid.risk.methods import MarginRules
from admm_grid.risk.sampled_response import SampledResponse


class Extremes(NamedTuple):
    u: Span
    loading: Array
    p: Span
    droop_q: Array
    storage: Array


def sampled_extremes(sampled: SampledResponse, rules: MarginRules, width: Array) -> Extremes:
    """`width` lies between each voltage's limits."""
    loadings = [rule.span(sampled.loading, lost=sampled.lost)[1] for rule in (rules.network, rules.skewed) if rule]
    p, droop_q, storage = (rules.inverter.span(values) for values in (sampled.p, sampled.droop_q, sampled.storage))
    return Extremes(
        rules.network.span(sampled.u, width, sampled.lost), np.max(loadings, axis=0), p, droop_q[1], storage[1]
    )
