"""The margin rules and the outer loops against the papers."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import binomtest, norm

from admm_grid.risk.margins import Quantile, TwoSided, scenario_count
from admm_grid.risk.monte_carlo import rate_interval
from admm_grid.risk.safety_factor import tune_factor
from admm_grid.risk.tightening import settle_limits


def in_cone(b, sigma, epsilon):
    """Xie and Ahmed's (7) with T = 1: some π in [0, 1] and y ≥ max(|b| − π, 0) have y² + σ² ≤ ε·(1 − π)²."""

    def excess(pi):
        return np.hypot(max(abs(b) - pi, 0), sigma) - np.sqrt(epsilon) * (1 - pi)

    return minimize_scalar(excess, bounds=(0, 1), options={"xatol": 1e-10}).fun <= 0


@pytest.mark.parametrize("epsilon", [0.01, 0.05, 0.3])
@pytest.mark.parametrize("share", [0.1, 0.8, 0.9, 0.98, 0.999, 1.01, 2])
def test_the_two_sided_interval_is_the_cone(epsilon, share):
    sigma = share * np.sqrt(epsilon)
    reach = 1 - TwoSided.at(epsilon).margin(np.array([sigma]), 2.0)[0]
    assert (reach > 0) == in_cone(0, sigma, epsilon) == in_cone(reach - 1e-5, sigma, epsilon)
    assert not in_cone(reach + 1e-5, sigma, epsilon)


@pytest.mark.parametrize(("generators", "count"), [(5, 516), (7, 637), (54, 2998)])
def test_the_scenario_counts_of_pena_ordieres(generators, count):
    assert scenario_count(2 * generators, 0.05, 1 - 1e-4) == count


@pytest.mark.parametrize(("epsilon", "lost", "span"), [(0, 0, (0, 99)), (0.05, 0, (5, 94)), (0.05, 3, (2, 97))])
def test_quantiles_count_lost_samples_as_beyond(epsilon, lost, span):
    assert Quantile(epsilon).span(np.arange(100.0)[None, ::-1], lost=lost) == span


@pytest.mark.parametrize("count", [0, 7, 200])
def test_the_confidence_interval(count):
    assert rate_interval(count, 200) == pytest.approx(tuple(binomtest(count, 200).proportion_ci()))


def test_tuning_finds_the_factor_or_the_infeasibility():
    assert tune_factor(lambda z: ([z], norm.sf(z / 2)), 0.05, 10_000).plan[0] == pytest.approx(2 * 1.645, abs=0.02)
    assert tune_factor(lambda z: ([z < 2], 0.2 if z < 2 else None), 0.05, 10_000).plan == [False]
    assert "No safety factor" in tune_factor(lambda z: ([z], 0.2), 0.05, 10_000).failure


@dataclass
class Limit:
    value: np.ndarray


def test_limits_that_overshoot_settle_and_limits_that_jump_are_reported():
    def settle(rule):
        def revise(plan):
            return Limit(rule(plan)), np.abs(rule(plan) - plan).max()

        return settle_limits(lambda limit, _: limit.value, revise, Limit(np.zeros(1)), 1e-6)

    assert settle(lambda x: 5 - 1.5 * x).plan == pytest.approx([2], abs=1e-5)
    assert "cycle" in settle(lambda x: 1.0 * (x < 0.5)).failure
