"""The deterministic DC optimum, against hand calculations, a linear program and published costs."""

import numpy as np
import pytest
from grids import CHEAP_AND_DEAR, TRIANGLE, write_case
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import admm_grid


def opf(case):
    return admm_grid.solve(admm_grid.load_study({"network": {"case": case}, "transmission": {}}))


def with_direct(**changes):
    return {"branches": (*TRIANGLE[:2], TRIANGLE[2] | changes)}


def with_cheap(**changes):
    return {"generators": (CHEAP_AND_DEAR[0] | changes, CHEAP_AND_DEAR[1])}


# What the cheap generator gives of the 150 MW. Line 1–3 carries (150 + p)/3 unless it is changed.
BY_HAND = {
    "rating": ({}, 90),
    "rating of 0": (with_direct(rating=0), 150),
    "tap": (with_direct(tap=1.25), 3.25 * 80 - 150),
    "phase shifter": (with_direct(shift=1), 90 + 1000 * np.radians(1)),
    "angle limit": (with_direct(rating=0, angle=4), 3000 * np.radians(4) - 150),
    "open line": (with_direct(status=0), 150),
    "unit out of service": (
        {"generators": (*CHEAP_AND_DEAR, {"bus": 3, "cost": (0, 1, 0), "status": 0})},
        90,
    ),
    "quadratic cost": (with_cheap(cost=(0.2, 10, 0)), 50),
    "cubic cost": (with_cheap(cost=(1 / 160, 0, 0, 0)), 40),
    "piecewise cost": (with_cheap(cost=((0, 0), (60, 600), (300, 12600))), 60),
}


@pytest.mark.parametrize(("case", "cheap"), BY_HAND.values(), ids=BY_HAND)
def test_the_triangle_by_hand(tmp_path, case, cheap):
    result = opf(write_case(tmp_path, **case))
    assert [row.p_mw for row in result.generators] == pytest.approx([cheap, 150 - cheap], abs=0.02)


def test_binding_limits_are_named(tmp_path):
    assert [(row.limit, row.bus) for row in opf(write_case(tmp_path)).binding] == [("line", "1–3")]
    result = opf(write_case(tmp_path, **with_direct(rating=0, angle=4)))
    assert [(row.limit, row.bus) for row in result.binding] == [("angle", "1–3")]


def test_each_island_serves_its_own_load(tmp_path):
    units = (*CHEAP_AND_DEAR, {"bus": 4, "cost": (0, 50, 7)})
    case = write_case(tmp_path, (0, 0, 150, 0, 20), units, (*TRIANGLE, {"ends": (4, 5)}), sources=(1, 4))
    assert opf(case).cost == pytest.approx(900 + 1800 + 1007)


def test_one_bus_is_a_grid(tmp_path):
    assert opf(write_case(tmp_path, (40,), CHEAP_AND_DEAR[:1], ())).cost == pytest.approx(400)


def test_an_infeasible_case_names_its_cause(tmp_path):
    result = opf(write_case(tmp_path, branches=(*TRIANGLE[:2], {"ends": (1, 3), "rating": 40})))
    assert (result.status, result.cost) == ("infeasible", None)
    assert [(row.limit, row.bus) for row in result.unmet] == [("line", "1–3")]
    assert "the rating of line 1–3" in result.message
    assert "700.0 MW, but the generators give 0.0 to 600.0 MW" in opf(write_case(tmp_path, (0, 0, 700))).message


def test_a_concave_cost_is_refused(tmp_path):
    with pytest.raises(admm_grid.InputError, match="bus 1 is not convex"):
        opf(write_case(tmp_path, **with_cheap(cost=(-0.1, 10, 0))))


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_random_rings_match_a_linear_program_in_distribution_factors(tmp_path_factory, seed):
    random, ends = np.random.default_rng(seed), [(1, 2), (2, 3), (3, 4), (4, 5), (5, 1), (2, 4), (2, 4)]
    x, rating, load, price = (random.uniform(*span) for span in ((0.05, 0.3, 7), (15, 90, 7), (0, 60, 5), (5, 50, 3)))
    units = [{"bus": bus, "cost": (0, c, 0)} for bus, c in enumerate(price, 1)]
    branches = [{"ends": e, "x": reactance, "rating": r} for e, reactance, r in zip(ends, x, rating, strict=True)]
    incidence = np.array([np.eye(5)[a - 1] - np.eye(5)[b - 1] for a, b in ends])
    factors = incidence / x[:, None] @ np.linalg.pinv(incidence.T / x @ incidence)
    rows, room = np.r_[factors[:, :3], -factors[:, :3]], np.r_[rating + factors @ load, rating - factors @ load]
    expected = linprog(price, rows, room, np.ones((1, 3)), [load.sum()], bounds=(0, 300))
    result = opf(write_case(tmp_path_factory.mktemp("ring"), load, units, branches))
    assert result.status == ("converged" if expected.success else "infeasible")
    assert result.cost == (pytest.approx(expected.fun, rel=1e-6) if expected.success else None)


@pytest.mark.parametrize(
    ("name", "cost"), [("case14_ieee", 2051.53), ("case57_ieee", 34772.95), ("case118_ieee_v18.08", 109791.14)]
)
def test_the_nominal_costs_of_pena_ordieres(shared, name, cost):
    assert opf(shared / "cases" / "pglib" / f"pglib_opf_{name}.m").cost == pytest.approx(cost, abs=0.01)
