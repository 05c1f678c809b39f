"""The samples against scipy's distributions."""

import numpy as np
import pytest
from feeders import write_case
from scipy import stats

from admm_grid import InputError, load_study, solve, validate
from admm_grid.risk.sampling import Forecast, Purpose, SamplePlan
from admm_grid.risk.settings import UncertaintySettings


def errors(names, kind="pv", correlation=0.0, purpose=Purpose.PLANNING, block=0, **settings):
    draw = SamplePlan(UncertaintySettings(**settings), purpose, 200_000, 100_000)
    forecast = Forecast(np.array(names), np.full(len(names), 2.0), {})
    return (forecast.sample(kind, 0.1, correlation, draw, block) - 2) / 0.2


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("gaussian", stats.norm()),
        ("student", stats.t(8, scale=0.75**0.5)),
        ("laplace", stats.laplace(scale=0.5**0.5)),
        ("logistic", stats.logistic(scale=3**0.5 / np.pi)),
        ("uniform", stats.uniform(-(3**0.5), 12**0.5)),
    ],
)
def test_shape_variance_and_correlation(name, expected):
    first, second = errors([1, 2], correlation=0.6, distribution=name, degrees_of_freedom=8)
    assert first.var() == pytest.approx(1, abs=0.04)
    assert stats.kstest(first, expected.cdf).pvalue > 0.001
    assert np.corrcoef(first, second)[0, 1] == pytest.approx(0.6, abs=0.035)


def test_streams_are_independent():
    others = errors([1], "load"), errors([1], seed=1), errors([1], block=1), errors([1], purpose=Purpose.VALIDATION)
    assert np.corrcoef(np.vstack([errors([1, 2]), *others])) == pytest.approx(np.eye(6), abs=0.03)


def test_a_bus_draws_the_same_in_any_area():
    assert np.array_equal(errors([1, 2, 3], correlation=0.5)[2], errors([3], correlation=0.5)[0])


def test_the_plan_does_not_depend_on_the_partition():
    few = {"risk.method": "quantile", "uncertainty.samples": 300}
    one, other = (solve(load_study("case33bw-paper", few | {"solver.partition": heads})) for heads in ([2], [6, 26]))
    assert one.ac_losses_kw == pytest.approx(other.ac_losses_kw, rel=1e-3)


@pytest.mark.parametrize("method", ["quantile", "tuned", "joint", "scenario"])
def test_too_few_samples(method):
    with pytest.raises(InputError, match=rf"too few samples: '{method}' at epsilon = 0.05 needs at least \d+"):
        load_study("case33bw-paper", {"risk.method": method, "uncertainty.samples": 150})


def test_a_sample_with_no_power_flow_is_a_violation(tmp_path):
    # A line of 0.25 pu resistance carries at most 1 pu, two standard deviations above this load.
    case = write_case(tmp_path / "weak.m", {1: 0, 2: 0.5}, [(1, 2, 0.25)])
    tables = {
        "network": {"case": case, "v_min": 0.1, "v_max": 2},
        "inverter": [{"bus": 2, "rating_mva": 0.01, "forecast_mw": 0}],
        "uncertainty": {"load_sigma": 0.5},
    }
    checked = validate(solve(load_study(tables, {"risk.method": "none"})), 5000)
    assert checked.joint_low < stats.norm.sf(2) < checked.joint_high
    assert checked.worst_voltage_rate == checked.joint_rate == checked.failed_samples / 5000
    assert checked.unsettled_samples == 0
    assert solve(load_study(tables, {"risk.method": "quantile", "risk.epsilon": 0.01})).status != "converged"
