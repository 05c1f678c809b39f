"""The promised risk against fresh samples in the AC network."""

from typing import get_args

import numpy as np
import pytest
from feeders import RandomFeeder, write_case
from scipy.optimize import minimize

from admm_grid import load_study, solve, validate
from admm_grid.risk.settings import Distribution

METHODS = ["gaussian", "moment", "quantile", "tuned", "scenario", "joint"]
CENTRAL = {"solver.method": "central"}
FEW = {"uncertainty.samples": 4000}


def plan(source, overrides):
    result = solve(load_study(source, overrides), compare=False)
    assert result.status == "converged", result.message
    return result


def set_points(result):
    return np.array([row.q_mvar for row in result.inverters])


def rate(validation, *kinds):
    return max(row.rate for row in validation.limits if row.limit in kinds)


def assert_promise(method, measured, least=0.04):
    """Each method holds ε; all but the two conservative ones also use it."""
    assert measured <= (0.05 if method in ("moment", "scenario") else 0.06)
    assert measured >= (0 if method in ("moment", "scenario") else least)


@pytest.mark.parametrize("method", ["gaussian", "quantile", "tuned", "joint"])
@pytest.mark.parametrize(
    "name",
    ["case33bw-paper"]
    + [
        pytest.param(f"{case}-{kind}", marks=pytest.mark.slow)
        for case in ("case69", "case141")
        for kind in ("sag", "swell")
    ],
)
def test_five_percent_means_five_percent(request, name, method):
    source = name if name == "case33bw-paper" else request.getfixturevalue("shared") / f"studies/{name}.toml"
    overrides = {"solver.model": "ac", "risk.method": method}
    if (name, method) == ("case69-sag", "joint"):
        # The inverters run out of room before the factor is high enough, and the central method agrees.
        overrides["uncertainty.samples"] = 2000
        assert [solve(load_study(source, overrides | how)).status for how in (CENTRAL, {})] == ["infeasible"] * 2
        return
    # To save time, the agents solve each study and each method once, and the central method the other pairs.
    how = {} if name == "case33bw-paper" or method == "gaussian" else CENTRAL
    checked = validate(plan(source, overrides | how), 40_000)
    assert_promise(method, checked.joint_rate if method == "joint" else checked.worst_voltage_rate)
    if (name, method) == ("case33bw-paper", "quantile"):
        assert checked.mean_losses_kw <= 1160


def test_without_uncertainty_the_losses_are_the_ac_optimum():
    assert plan("case33bw-paper", {"uncertainty.pv_sigma": 0}).ac_losses_kw == pytest.approx(999.9, rel=0.003)


def test_moment_holds_for_every_distribution_or_says_infeasible():
    result = plan("case33bw-paper", {"risk.method": "moment", "uncertainty.pv_sigma": 0.04} | FEW)
    for distribution in get_args(Distribution):
        assert validate(result, 5000, distribution=distribution).worst_rate < 0.05
    refused = solve(load_study("case33bw-paper", {"risk.method": "moment", "uncertainty.pv_sigma": 0.2} | FEW))
    assert refused.status == "infeasible"
    assert "margins of 'moment'" in refused.message


@pytest.mark.parametrize("flow", ["with_load", "children"])
def test_droop_holds_its_limits_and_its_gain_changes_the_dispatch(flow):
    weak, strong = (
        plan("case33bw-droop", {"inverter.droop_q": gain, "control.droop_flow": flow} | CENTRAL | FEW)
        for gain in (0.2, 1.5)
    )
    assert np.abs(set_points(weak) - set_points(strong)).max() > 0.01
    for result in (weak, strong):
        checked = validate(result, 10_000)
        assert_promise("quantile", checked.worst_voltage_rate)
        assert checked.worst_rate <= 0.06


def short_line(folder, method, rating=0, **columns):
    """Losses call for 0.5 MVAr from the inverter at bus 3; the load at bus 4 lies beyond it."""
    lines = [(1, 2, 0.02 + 0.02j), (2, 3, 0.002 + 0.02j, rating), (3, 4, 0.01 + 0.01j)]
    case = write_case(folder / "line.m", {1: 0, 2: 0.5 + 0.4j, 3: 0, 4: 0.1 + 0.1j}, lines)
    return {
        "network": {"case": case},
        "inverter": [{"bus": 3, "rating_mva": 2, "forecast_mw": 0.4} | columns],
        "uncertainty": {"pv_sigma": 0.05, "load_sigma": 0.1},
        "risk": {"method": method},
    }


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("limit", "given"),
    [
        ("line", {"rating": 0.45}),
        ("power_factor", {"min_power_factor": 0.9}),
        ("q_max", {"rating_mva": 0.55}),
        ("q_max", {"rating_mva": 0.45, "forecast_mw": 0, "droop_q": 3}),
    ],
    ids=["line", "power factor", "rating", "reserve"],
)
def test_each_kind_of_limit_holds(tmp_path, method, limit, given):
    result = plan(short_line(tmp_path, method, **given), {"solver.partition": "bus"})
    assert_promise(method, rate(validate(result), limit))


def test_gaussian_margins_see_the_output_that_the_rating_cuts_off(tmp_path):
    # PV passes the rating in 7% of the samples, so no reactive power is safe.
    assert set_points(plan(short_line(tmp_path, "gaussian", rating_mva=0.4295), {})) == [0]


@pytest.mark.parametrize("method", METHODS)
def test_storage_is_enough_or_the_run_is_infeasible(tmp_path, method):
    # The droop draws 0.0164 MW at the 95% quantile of the load.
    enough = 0.035 if method in ("moment", "scenario") else 0.0175
    result = plan(short_line(tmp_path, method, droop_p=1, storage_mw=enough), {})
    assert_promise(method, rate(validate(result), "storage"), least=0.03)
    refused = solve(load_study(short_line(tmp_path, method, droop_p=1, storage_mw=0.015)))
    assert (refused.status, [row.limit for row in refused.unmet]) == ("infeasible", ["storage"])


def test_local_and_dispatched_policies_together():
    policies = {6: "fixed", 14: "volt_var", 18: "droop", 25: "loss", 30: "fixed", 33: "hybrid"}
    units = [{"bus": bus, "rating_mva": 1, "forecast_mw": 0.2, "policy": policy} for bus, policy in policies.items()]
    tables = {"network": {"case": "case33bw", "v_min": 0.97}, "inverter": units, "uncertainty": {"load_sigma": 0.1}}
    agents, central = (plan(tables, FEW | more) for more in ({}, CENTRAL))
    assert agents.ac_losses_kw == pytest.approx(central.ac_losses_kw, rel=2e-3)
    assert_promise("gaussian", validate(agents, 10_000).worst_voltage_rate)


@pytest.mark.parametrize("method", ["quantile", "tuned"])
def test_sample_methods_on_the_linear_model_find_its_gaussian_margins(method):
    exact, sampled = (
        plan("case33bw-paper", {"solver.model": "lindistflow", "risk.method": name}) for name in ("gaussian", method)
    )
    assert sampled.losses_kw == pytest.approx(exact.losses_kw, rel=0.02)


def best_ac_slack(feeder):
    """The most room that any set-points leave to the voltage limits at the forecast, by a dense AC power flow."""
    impedance = feeder.below.T @ (feeder.z[:, None] * feeder.below)

    def slack(x):
        net, v = feeder.load.copy(), np.ones(feeder.size)
        net[feeder.pv] -= feeder.forecast + 1j * x[1:]
        for _ in range(30):
            v = 1 - impedance @ (net / v).conj()
        return np.concatenate([np.abs(v) - feeder.v_min, feeder.v_max - np.abs(v)]) - x[0]

    bounds = [(-1, 1), *((-most, most) for most in np.sqrt(feeder.rating**2 - feeder.forecast**2))]
    rule = {"type": "ineq", "fun": slack}
    return minimize(lambda x: -x[0], np.zeros(len(bounds)), bounds=bounds, constraints=rule, tol=1e-10).x[0]


@pytest.mark.parametrize("seed", range(30))
def test_random_feeders_are_infeasible_only_when_they_are(tmp_path, seed):
    feeder = RandomFeeder(seed, errors={"pv_sigma": 0.0})
    result = solve(load_study(feeder.study(tmp_path, model="ac", method="central")))
    assert result.status == ("converged" if best_ac_slack(feeder) > 0 else "infeasible"), result.message


@pytest.mark.parametrize("seed", range(12))
def test_random_feeders_keep_the_promise(tmp_path, seed):
    feeder, method = RandomFeeder(seed, rated=True, errors={"pv_sigma": 0.1, "load_sigma": 0.05}), METHODS[seed % 6]
    result = solve(load_study(feeder.study(tmp_path, model="ac", method="central"), {"risk.method": method}))
    assert result.status != "iteration_limit", result.message
    if result.status == "converged":
        checked = validate(result, 20_000)
        assert_promise(method, checked.joint_rate if method == "joint" else checked.worst_rate, least=0)
