"""The smooth quantile, its trust region and its tuning, and the scenario approach."""

from pathlib import Path
from statistics import NormalDist

import cvxpy as cp
import numpy as np
import pytest
from grids import TRIANGLE, write_case
from hypothesis import given, settings
from hypothesis import strategies as st
from launch import python
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from admm_grid import InputError, load_study, solve, validate
from admm_grid.transmission.joint import trust_region
from admm_grid.transmission.joint.model import JointModel
from admm_grid.transmission.joint.quantile import smooth_quantile
from admm_grid.transmission.joint.trust_region import SmoothProblem

Z = NormalDist().inv_cdf(0.95)
QUADRATIC = ({"bus": 1, "cost": (0.02, 10, 5), "high": 110}, {"bus": 2, "cost": (0.05, 30, 0), "high": 120})
PIECEWISE = ({"bus": 1, "cost": ((0, 0), (50, 400), (300, 3400))}, {"bus": 2, "cost": ((0, 0), (300, 9000))})
FAST = {"transmission.joint.tuning_samples": 50_000, "transmission.joint.smoothing_mw": 3.0}


def study(folder, overrides=None, wind=(), **case):
    """150 MW of load with a standard deviation of 7.5 MW."""
    tables = {"transmission": {}, "wind": list(wind), "uncertainty": {"load_sigma": 0.05}, "risk": {"method": "joint"}}
    return load_study({"network": {"case": write_case(folder, **case)}, **tables}, overrides)


def planning_errors(problem, count):
    return np.hstack(list(problem.grid.errors.blocks(problem.draw(count))))


def probability(result, samples=100_000):
    assert result.status == "converged", result.message
    return 1 - validate(result, samples).joint_rate


@settings(max_examples=10)
@given(st.integers(0, 1000), st.floats(0.3, 2.0), st.sampled_from([0.8, 0.9, 0.93]))
def test_the_quantile_solves_its_equation_and_its_derivatives_match_finite_differences(seed, smoothing, level):
    values = np.random.default_rng(seed).standard_normal(40)
    found = smooth_quantile(values, level, smoothing)
    y = np.clip((values - found.value) / smoothing, -1, 1)
    assert np.mean(15 / 16 * (-(y**5) / 5 + 2 * y**3 / 3 - y + 8 / 15)) == pytest.approx(level)

    def derivatives(at):
        quantile = smooth_quantile(at, level, smoothing)
        return np.r_[quantile.value, np.bincount(quantile.near, quantile.gradient, 40)]

    slopes = np.array([derivatives(values + step) - derivatives(values - step) for step in 1e-6 * np.eye(40)]) / 2e-6
    assert_allclose(slopes[:, 0], derivatives(values)[1:], atol=1e-5)
    assert_allclose(slopes[np.ix_(found.near, found.near + 1)], found.hessian, atol=1e-4, rtol=1e-4)
    # The nearest semidefinite matrix: what it takes away is semidefinite too, and orthogonal to it.
    convex = found.convex_factor @ found.convex_factor.T
    assert np.linalg.eigvalsh(convex - found.hessian).min() > -1e-9
    assert_allclose(convex @ (convex - found.hessian), 0, atol=1e-8)


def test_a_kernel_that_fits_between_two_samples_gives_their_middle():
    for smoothing in (0.01, 0.4999, 0.501):
        found = smooth_quantile(np.arange(20.0), 0.95, smoothing)
        assert found.value == pytest.approx(18.5)
        assert_allclose(found.gradient, [0.5, 0.5], atol=1e-5)


def test_the_derivatives_of_the_cost_and_the_limits_match_finite_differences(tmp_path):
    problem = study(tmp_path, generators=QUADRATIC).problem
    model = JointModel(problem)
    sample, x, steps = model.scenarios(planning_errors(problem, 1)), np.array([0.7, 0.8, 0.3, 0.7]), 1e-3 * np.eye(4)
    above, below = (np.array([model.cost(x + sign * step) for step in steps]) for sign in (1, -1))
    expected = (above - below) / 2e-3, (above + below - 2 * model.cost(x)) / 1e-6
    assert_allclose(model.cost_derivatives(x), expected, rtol=1e-4)
    limits = np.flatnonzero(np.isfinite(model.excess(x, sample)))
    slopes = [(model.excess(x + step, sample)[limits] - model.excess(x, sample)[limits]) / 1e-3 for step in steps]
    assert_allclose(model.jacobian(limits, sample.total.repeat(len(limits))), np.hstack(slopes), atol=1e-9)


def test_the_trust_region_finds_the_optimum_that_slsqp_finds(tmp_path):
    problem = study(tmp_path, {"uncertainty.load_sigma": 0.1}, generators=QUADRATIC).problem
    model, errors = JointModel(problem), planning_errors(problem, 100)
    found = SmoothProblem(model, model.scenarios(errors), 0.95, 0.1).solve(0.01, model.start, 1e-8)

    def cost(x):
        g, share = 100 * x[0], x[1]
        spread = 15**2 * (0.02 * share**2 + 0.05 * (1 - share) ** 2)
        return (0.02 * g**2 + 10 * g + 5 + 0.05 * (150 - g) ** 2 + 30 * (150 - g) + spread) / 1000

    def room(x):
        first, second = x[0] - x[1] * errors[0], 1.5 - x[0] - (1 - x[1]) * errors[0]
        excess = [(2 * first + second) / 3 - 0.8, first - 1.1, -first, second - 1.2, -second]
        return 0.01 - smooth_quantile(np.max(excess, axis=0), 0.95, 0.1).value

    expected = minimize(cost, [0.6, 0.0], constraints={"type": "ineq", "fun": room}, method="SLSQP", tol=1e-9)
    assert found.is_feasible
    assert found.cost == pytest.approx(1000 * expected.fun, rel=1e-5)
    assert_allclose(found.x[[0, 2]], expected.x, atol=5e-3)


@pytest.mark.parametrize(
    ("case", "cost"), [({}, lambda g: 10 * g), ({"generators": PIECEWISE}, lambda g: 400 + 12 * (g - 50))]
)
def test_one_line_at_risk_gets_the_gaussian_margin(tmp_path, case, cost):
    result = solve(study(tmp_path, {"transmission.participation": "equal"}, **case))
    # The line carries half of the error, and a third of what moves from bus 2 to bus 1.
    cheap = result.generators[0].p_mw
    assert cheap == pytest.approx(90 - 3 * Z * 7.5 / 2, abs=0.2)
    assert result.cost == pytest.approx(cost(cheap) + 30 * (150 - cheap))
    assert [unit.participation for unit in result.generators] == pytest.approx([0.5, 0.5])
    assert result.details["samples"] == 100
    assert 0.95 <= result.details["tuning_probability"] <= 0.9505


@pytest.mark.parametrize("distribution", ["gaussian", "logistic"])
def test_wind_and_load_with_fixed_and_tiny_units_reach_the_level_below_the_scenario_cost(tmp_path, distribution):
    fixed, tiny = {"bus": 3, "cost": (0, 50, 0), "low": 5, "high": 5}, {"bus": 2, "cost": (0, 90, 0), "high": 0.5}
    wind, chosen = [{"bus": 2, "forecast_mw": 20.0, "sigma_mw": 3.0}], FAST | {"uncertainty.distribution": distribution}
    units = (*QUADRATIC, fixed, tiny)
    joint, scenario = (
        solve(study(tmp_path, chosen | {"risk.method": method}, wind, generators=units))
        for method in ("joint", "scenario")
    )
    assert probability(joint) == pytest.approx(0.95, abs=0.004)
    assert probability(scenario) > 0.95
    assert joint.cost < scenario.cost
    assert (joint.generators[2].p_mw, joint.generators[2].participation) == pytest.approx((5, 0), abs=1e-5)
    assert sum(unit.p_mw for unit in joint.generators) == pytest.approx(130)


def test_an_idle_unit_rests_on_its_limit_unless_the_paper_is_followed(tmp_path):
    units = (*QUADRATIC, {"bus": 1, "cost": (0, 200, 0)})
    dropped, kept = (
        solve(study(tmp_path, FAST | {"transmission.joint.drop_idle": drop}, generators=units))
        for drop in (True, False)
    )
    assert dropped.generators[2].p_mw == pytest.approx(0, abs=1e-3)
    assert kept.generators[2].p_mw > 0.1
    assert dropped.cost < kept.cost
    assert [probability(dropped), probability(kept)] == pytest.approx([0.95, 0.95], abs=0.004)


@pytest.mark.parametrize("method", ["joint", "scenario"])
@pytest.mark.parametrize("sigma", [0.0, 0.05])
def test_with_no_limit_in_reach_the_plan_is_the_nominal_one(tmp_path, method, sigma):
    unrated = [{"ends": (1, 2)}, {"ends": (2, 3)}]
    result = solve(study(tmp_path, {"risk.method": method, "uncertainty.load_sigma": sigma}, branches=unrated))
    assert result.cost == pytest.approx(1500, rel=1e-5)
    assert probability(result, 5000) == 1


@pytest.mark.parametrize("method", ["joint", "scenario"])
def test_an_angle_limit_holds_at_the_forecast(tmp_path, method):
    branches = [{"ends": (1, 2)}, {"ends": (2, 3)}, {"ends": (1, 3), "angle": 4}]
    result = solve(study(tmp_path, FAST | {"risk.method": method}, branches=branches))
    assert result.buses[0].angle_deg - result.buses[2].angle_deg == pytest.approx(4, abs=1e-3)


@pytest.mark.parametrize("method", ["joint", "scenario"])
def test_only_the_island_of_the_errors_balances_them(tmp_path, method):
    units = (*QUADRATIC, {"bus": 4, "cost": (0, 1, 0)})
    case = {
        "loads": (0, 0, 150, 0, 40),
        "generators": units,
        "branches": (*TRIANGLE, {"ends": (4, 5)}),
        "sources": (1, 4),
    }
    with pytest.raises(InputError, match="must share one island"):
        solve(study(tmp_path, {"risk.method": method}, **case))
    chosen = FAST | {"risk.method": method, "uncertainty.load_sigma": 0.0}
    result = solve(study(tmp_path, chosen, [{"bus": 3, "forecast_mw": 10.0, "sigma_mw": 8.0}], **case))
    assert (result.generators[2].p_mw, result.generators[2].participation) == pytest.approx((40, 0), abs=1e-5)
    assert probability(result) > 0.946


def test_lazy_scenarios_give_the_optimum_over_all_of_them(tmp_path):
    loaded = study(tmp_path, {"risk.method": "scenario"}, generators=QUADRATIC)
    result = solve(loaded)
    errors = 100 * planning_errors(loaded.problem, int(result.details["samples"]))[0]
    g, share = cp.Variable(), cp.Variable()
    first, second = g - share * errors, 150 - g - (1 - share) * errors
    cost = 0.02 * g**2 + 10 * g + 5 + 0.05 * (150 - g) ** 2 + 30 * (150 - g)
    cost += 7.5**2 * (0.02 * share**2 + 0.05 * (1 - share) ** 2)
    limits = [2 * first + second <= 240, first >= 0, first <= 110, second >= 0, second <= 120]
    assert result.cost == pytest.approx(cp.Problem(cp.Minimize(cost), limits).solve(cp.CLARABEL), rel=1e-6)


@pytest.mark.parametrize(("method", "words"), [("joint", "the best reaches 0."), ("scenario", "in all 257 scenarios")])
def test_errors_beyond_the_reserves_are_infeasible(tmp_path, method, words):
    result = solve(study(tmp_path, FAST | {"risk.method": method, "uncertainty.load_sigma": 0.5}, generators=QUADRATIC))
    assert result.status == "infeasible"
    assert words in result.message


def test_an_unfinished_trust_region_is_no_plan(tmp_path, monkeypatch):
    monkeypatch.setattr(trust_region, "MOST_ITERATIONS", 1)
    result = solve(study(tmp_path, FAST | {"transmission.joint.method": "smoothed"}))
    assert (result.status, result.cost) == ("iteration_limit", None)
    assert "by one tuned Gaussian factor; the smoothed quantile gave no plan" in solve(study(tmp_path, FAST)).notes[-1]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"uncertainty.samples": 19}, "at least 20, but uncertainty.samples is 19"),
        ({"uncertainty.samples": 10_001}, "at most 10,000 samples"),
        ({"risk.epsilon": 1e-9}, "Raise risk.epsilon"),
        ({"transmission.joint.tuning_samples": 50}, "at least 200, but transmission.joint.tuning_samples is 50"),
        ({"risk.method": "scenario", "uncertainty.samples": 100}, "at least 257, but uncertainty.samples is 100"),
        ({"risk.method": "scenario", "risk.epsilon": 1e-9}, "a study may have 1,000,000"),
        ({"transmission.generator_epsilon": 0.01}, "holds all limits together"),
    ],
)
def test_bad_settings_are_refused(tmp_path, overrides, words):
    with pytest.raises(InputError, match=words):
        solve(study(tmp_path, overrides))


def test_a_table_tunes_on_its_planning_rows_alone(tmp_path):
    def planned(loads):
        (tmp_path / "loads.csv").write_text("3_load_mw\n" + "\n".join(map(str, loads)))
        table = {"uncertainty.table": str(tmp_path / "loads.csv"), "transmission.participation": "equal"}
        return solve(study(tmp_path, table))

    loads = 140 + np.random.default_rng(0).exponential(5, 500)
    result = planned(loads)
    rows = result.study.problem.rows
    assert (result.details["tuning_samples"], len(rows)) == (400, 400)
    assert np.sum(result.lines[2].p_mw + (loads[rows] - loads[rows].mean()) / 2 > 80.0001) in (19, 20)
    assert planned(np.where(np.isin(np.arange(500), rows), loads, 500)).cost == result.cost
    with pytest.raises(InputError, match=r"at least 200, but .*loads.csv leaves 120"):
        planned(loads[:150])


def pglib(shared, name, zeta, method, overrides=None):
    tables = {"transmission": {"load_zeta": zeta}, "risk": {"method": method, "confidence": 0.9999}}
    return solve(load_study({"network": {"case": shared / f"cases/pglib/pglib_opf_case{name}.m"}, **tables}, overrides))


def test_case14_reaches_the_level_where_its_516_scenarios_are_infeasible(shared):
    assert "in all 516 scenarios" in pglib(shared, "14_ieee", 0.1, "scenario").message
    assert probability(pglib(shared, "14_ieee", 0.1, "joint"), 1_000_000) == pytest.approx(0.95, abs=0.003)


@pytest.mark.parametrize(
    ("name", "zeta", "count", "smoothing"), [("57_ieee", 0.1, 637, 19.0), ("118_ieee_v18.08", 0.01, 2998, 7.0)]
)
@pytest.mark.slow
def test_the_papers_smoothing_reaches_the_level_below_the_scenario_cost(shared, name, zeta, count, smoothing):
    scenario = pglib(shared, name, zeta, "scenario")
    joint = pglib(shared, name, zeta, "joint", {"transmission.joint.smoothing_mw": smoothing})
    assert scenario.details["samples"] == count
    assert probability(joint, 200_000) == pytest.approx(0.95, abs=0.003)
    assert joint.cost < scenario.cost


@pytest.mark.slow
def test_the_experiment_reaches_the_level(shared, tmp_path):
    arguments = "--quick", "--cases", shared / "cases", "--out", tmp_path
    job = python("-m", "experiments.joint_opf", *arguments, cwd=Path(__file__).parents[2])
    assert (job.returncode, job.stderr) == (0, "")
    assert "2,051" in job.stdout
    assert (tmp_path / "joint_opf.pdf").exists()


def test_the_gaussian_baseline_finds_the_factor_of_one_line_at_risk(tmp_path):
    result = solve(study(tmp_path, {"transmission.joint.method": "gaussian"}))
    assert result.details["safety_factor"] == pytest.approx(Z, abs=0.02)
    assert probability(result) == pytest.approx(0.95, abs=0.003)


@pytest.mark.parametrize("generators", [QUADRATIC, PIECEWISE])
def test_the_cheaper_candidate_wins_and_is_named(tmp_path, generators):
    best, smoothed, gaussian = (
        solve(study(tmp_path, FAST | {"transmission.joint.method": method}, generators=generators))
        for method in ("best", "smoothed", "gaussian")
    )
    assert best.cost == min(smoothed.cost, gaussian.cost)
    assert (best.details["smoothed_cost"], best.details["gaussian_cost"]) == (smoothed.cost, gaussian.cost)
    winner = "one tuned Gaussian factor" if gaussian.cost < smoothed.cost else "the smoothed quantile"
    assert f"This plan is by {winner};" in best.notes[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "zeta", "cost"),
    [("pglib_opf_case118_ieee_v18.08.m", 0.01, 111_680), ("pglib_opf_case39_epri.m", 0.02, 137_310)],
)
def test_joint_is_no_dearer_than_an_independent_gaussian_baseline(shared, name, zeta, cost):
    case = str(next((shared / "cases").rglob(name), f"pglib:{name}"))
    result = solve(
        load_study({"network": {"case": case}, "transmission": {"load_zeta": zeta}, "risk": {"method": "joint"}})
    )
    assert result.details["gaussian_cost"] == pytest.approx(cost, rel=2e-4)
    assert result.cost <= result.details["gaussian_cost"]
    assert probability(result) == pytest.approx(0.95, abs=0.003)
