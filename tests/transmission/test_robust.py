"""Xie and Ahmed's models, against hand calculations and the paper's rates."""

import csv
import math
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest
from grids import CHEAP_AND_DEAR, TRIANGLE, write_case
from launch import python

import admm_grid
from admm_grid.report.promise import promises

Z = NormalDist().inv_cdf(0.9)
FREE_LINES = tuple({"ends": branch["ends"]} for branch in TRIANGLE)


def solve(case, method="moment", wind=({"bus": 3, "forecast_mw": 30, "sigma_mw": 6},), uncertainty=None, **keys):
    tables = {"network": {"case": case}, "transmission": keys, "wind": wind, "uncertainty": uncertainty or {}}
    return admm_grid.solve(admm_grid.load_study(tables | {"risk": {"method": method, "epsilon": 0.1}}))


def column(result, name):
    return [getattr(row, name) for row in result.generators]


@pytest.mark.parametrize(
    ("method", "bound", "factor"),
    [
        ("none", "exact", 0),
        ("gaussian", "exact", Z),
        ("moment", "exact", 3),
        ("moment", "outer", 3),
        ("moment", "inner", math.sqrt(19)),
    ],
)
def test_the_line_keeps_its_margin(tmp_path, method, bound, factor):
    """Line 1–3 carries (120 + p)/3, and a third of the error when the dear generator takes it all."""
    result = solve(write_case(tmp_path, (0, 0, 180)), method, bound=bound)
    cheap = 3 * (80 - 2 * factor) - 150
    assert result.cost == pytest.approx(10 * cheap + 30 * (150 - cheap), rel=1e-6)
    assert result.lines[2].margin_mva == pytest.approx(2 * factor, abs=1e-4)
    assert [(row.limit, row.bus) for row in result.binding] == [("line", "1–3")]


def test_quadratic_costs_share_the_error_by_their_inverse_curvatures(tmp_path):
    units = ({"bus": 1, "cost": (0.1, 0, 0)}, {"bus": 2, "cost": (0.3, 0, 0)})
    result = solve(write_case(tmp_path, generators=units, branches=FREE_LINES), "none")
    assert column(result, "participation") == pytest.approx([0.75, 0.25], abs=1e-4)
    assert result.cost == pytest.approx(0.075 * (120**2 + 6**2))


@pytest.mark.parametrize(("sigma", "feasible"), [(26, "inner exact outer"), (37.9, "exact outer"), (38, "outer")])
def test_between_narrow_limits_the_exact_set_lies_between_the_two_bounds(tmp_path, sigma, feasible):
    """The paper's example 1: at the centre, σ ≤ T·√(ε/(2 − ε)), T·√ε and T·√(ε/(1 − ε)), with T = 120."""
    case = write_case(tmp_path, generators=[CHEAP_AND_DEAR[0] | {"high": 240}], branches=FREE_LINES)
    wind = [{"bus": 3, "forecast_mw": 30, "sigma_mw": sigma}]
    results = {bound: solve(case, wind=wind, bound=bound) for bound in ("inner", "exact", "outer")}
    assert [bound for bound, result in results.items() if result.status == "converged"] == feasible.split()
    assert all("output at bus 1" in result.message for bound, result in results.items() if bound not in feasible)


@pytest.mark.parametrize(("rule", "shares"), [("capacity", [0.6, 0.4]), ("equal", [0.5, 0.5]), ("slack", [1, 0])])
def test_fixed_participation(tmp_path, rule, shares):
    units = (CHEAP_AND_DEAR[0], CHEAP_AND_DEAR[1] | {"high": 200})
    result = solve(write_case(tmp_path, (0, 0, 180), units), "gaussian", participation=rule)
    assert column(result, "participation") == pytest.approx(shares)
    assert result.lines[2].p_mw == pytest.approx(80 - Z * 6 * (1 + shares[0]) / 3, abs=1e-4)
    assert admm_grid.validate(result).worst_rate == pytest.approx(0.1, abs=0.006)


def test_generators_can_have_their_own_epsilon(tmp_path):
    units = (CHEAP_AND_DEAR[0] | {"high": 100}, CHEAP_AND_DEAR[1])
    case = write_case(tmp_path, generators=units, branches=FREE_LINES)
    result = solve(case, participation="slack", generator_epsilon=0.2)
    assert column(result, "p_mw")[0] == pytest.approx(100 - 2 * 6, abs=1e-4)


def test_correlated_farms_keep_the_gaussian_promise(tmp_path):
    wind = [{"bus": bus, "forecast_mw": 15} for bus in (1, 3)]
    result = solve(write_case(tmp_path, (0, 0, 180)), "gaussian", wind, covariance=[[49, -20], [-20, 25]])
    assert result.details["total_sigma_mw"] == pytest.approx(math.sqrt(34))
    assert admm_grid.validate(result).worst_rate == pytest.approx(0.1, abs=0.006)


def test_estimated_moments_are_those_of_the_samples(tmp_path):
    result = solve(write_case(tmp_path, (0, 0, 180)), uncertainty={"samples": 8}, moments="estimated")
    problem = result.study.problem
    errors = 100 * np.hstack(list(problem.grid.errors.blocks(problem.draw(8))))
    assert abs(errors.mean()) > 0.1
    assert result.lines[2].p_mw - errors.mean() / 3 + errors.std(ddof=1) == pytest.approx(80, abs=1e-4)
    assert [(row.limit, row.bus) for row in result.binding] == [("line", "1–3")]


def test_a_measured_table_gives_the_forecast_and_the_deviation(tmp_path):
    (tmp_path / "wind.csv").write_text("3_wind_mw\n24\n30\n36\n")
    table = {"table": tmp_path / "wind.csv", "held_out": 0}
    result = solve(write_case(tmp_path, (0, 0, 180)), wind=[{"bus": 3}], uncertainty=table)
    assert (result.wind[0].p_mw, result.lines[2].p_mw) == pytest.approx((30, 74), abs=1e-4)


def test_only_the_island_of_the_errors_answers_them(tmp_path):
    units = ({"bus": 1, "cost": (0.1, 0, 0)}, {"bus": 4, "cost": (0.1, 0, 0)})
    branches = (*TRIANGLE, {"ends": (4, 5)})
    case = write_case(tmp_path, (0, 0, 100, 0, 20), units, branches, sources=(1, 4))
    for rule in ("optimised", "equal"):
        assert column(solve(case, participation=rule), "participation") == pytest.approx([1, 0])
    with pytest.raises(admm_grid.InputError, match="2 islands"):
        solve(case, uncertainty={"load_sigma": 0.1})


@pytest.mark.parametrize(
    ("method", "cost", "rate"), [("none", 40994.84, 0.5), ("gaussian", 41370.86, 0.2), ("moment", 41974.54, 0.0228)]
)
def test_table_one(shared, method, cost, rate):
    tables = {
        "network": {"case": shared / "cases" / "matpower" / "case39.m"},
        "transmission": {"rating_scale": 0.7},
        "wind": [{"bus": bus, "forecast_mw": 40, "sigma_mw": 20} for bus in (1, 2, 3, 4)],
        "risk": {"method": method, "epsilon": 0.2},
    }
    result = admm_grid.solve(admm_grid.load_study(tables))
    assert result.cost == pytest.approx(cost, abs=0.02)
    assert admm_grid.validate(result).worst_rate == pytest.approx(rate, abs=4 * math.sqrt(rate * (1 - rate) / 40_000))


@pytest.mark.slow
def test_the_experiment_finds_the_papers_rate_under_its_own_logistic(shared, tmp_path):
    arguments = "--quick", "--cases", shared / "cases", "--out", tmp_path
    job = python("-m", "experiments.robust_opf", *arguments, cwd=Path(__file__).parents[2])
    assert (job.returncode, job.stderr, "41,974.54 (37,885.3)" in job.stdout) == (0, "", True)
    rows = csv.DictReader((tmp_path / "robust_opf.csv").read_text(encoding="utf-8").splitlines())
    (robust,) = (row for row in rows if (row["model"], row["rating_scale"]) == ("Robust", "0.7"))
    assert float(robust["logistic_paper_scale"]) == pytest.approx(0.12856, abs=0.012)


@pytest.mark.parametrize("name", ["1-3", "3-1", "1–3 #1"])
@pytest.mark.parametrize(("method", "factor"), [("gaussian", NormalDist().inv_cdf(0.98)), ("moment", 7)])
def test_a_line_has_its_own_epsilon(tmp_path, name, method, factor):
    result = solve(write_case(tmp_path, (0, 0, 180)), method, epsilon_by_line={name: 0.02, "1-2": 0.3})
    assert result.lines[2].margin_mva == pytest.approx(2 * factor, abs=1e-4)
    assert result.lines[2].p_mw == pytest.approx(80 - 2 * factor, abs=1e-4)
    assert [str(promise) for promise in promises(result)] == [
        "10% for each limit",
        "2% for line 1–3",
        "30% for line 1–2",
    ]


def test_a_generator_has_its_own_epsilon_and_keeps_it_in_a_stored_result(tmp_path):
    units = (CHEAP_AND_DEAR[0] | {"high": 100}, CHEAP_AND_DEAR[1])
    case = write_case(tmp_path, generators=units, branches=FREE_LINES)
    result = solve(case, "gaussian", participation="equal", epsilon_by_generator={"1": 0.01})
    assert column(result, "p_margin_mw") == pytest.approx([3 * NormalDist().inv_cdf(0.99), 3 * Z])
    admm_grid.save_result(result, tmp_path / "run", plots=False)
    checked = admm_grid.validate(admm_grid.load_result(tmp_path / "run"))
    assert checked.worst_rate == pytest.approx(0.01, abs=0.003)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"epsilon_by_line": {"1-4": 0.1}}, "no line '1-4' in service; a line is named like '1-2'"),
        ({"epsilon_by_line": {"1-3": 0.1, "3-1": 0.2}}, "'1-3' and '3-1' name the same line"),
        ({"epsilon_by_line": {"1-3": 0.7}}, "epsilon_by_line"),
        ({"epsilon_by_generator": {"3": 0.1}}, "no generator '3'"),
        ({"epsilon_by_generator": {"1": 0.1}, "model": "ac"}, "needs the dc model"),
    ],
)
def test_an_epsilon_of_no_element_is_refused(tmp_path, keys, words):
    with pytest.raises(admm_grid.InputError, match=words):
        solve(write_case(tmp_path), **keys)
