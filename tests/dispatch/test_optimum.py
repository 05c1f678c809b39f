"""The agents and the central solve against answers from elsewhere."""

import json

import numpy as np
import pytest
from feeders import RandomFeeder, write_case

from admm_grid import load_study, solve

SHARED_STUDIES = ["case33bw-paper"] + [
    f"{case}-{kind}"
    for case in ("case33bw", "case69", "case85", "case141", "case533mt_hi", "case1197")
    for kind in ("loose", "sag", "swell")
]
LINEAR = {"model": "lindistflow"}


def voltage_excess(result):
    limited = [bus for bus in result.buses if bus.parent is not None]
    return max(max(bus.tightened_v_min_pu - bus.v_pu, bus.v_pu - bus.tightened_v_max_pu) for bus in limited)


@pytest.mark.parametrize("name", SHARED_STUDIES)
@pytest.mark.slow
def test_reference_studies(shared, name):
    expected = json.loads((shared / "reference/studies.json").read_text())[name]
    result = solve(load_study(shared / f"studies/{name}.toml"))
    assert result.status == "converged"
    assert result.iterations <= (120 if name == "case33bw-paper" else 200)
    assert result.agents == expected["inverters"]
    assert result.losses_kw == pytest.approx(expected["losses_kw"], rel=1e-4)
    assert result.central.losses_kw == pytest.approx(expected["losses_kw"], rel=1e-6)
    assert voltage_excess(result) <= 1e-5


@pytest.mark.parametrize("seed", range(60))
def test_random_feeders_agree_with_the_central_solve_and_an_independent_model(tmp_path, seed):
    errors = {
        "pv_sigma": 0.1,
        "load_sigma": 0.1 * (seed % 2),
        "pv_correlation": 0.3 * (seed % 4),
        "load_correlation": 0.2,
    }
    feeder = RandomFeeder(seed, size=6 + seed % 20, rated=seed % 3 == 0, errors=errors)
    partition = {0: "bus", 1: [3, 5]}.get(seed % 5, "inverter")
    result = solve(load_study(feeder.study(tmp_path, partition=partition)))
    best = feeder.optimum()
    if best is None:
        assert result.status == "infeasible"
        assert result.unmet
    else:
        assert result.status == "converged"
        assert result.central.losses_kw == pytest.approx(feeder.losses_kw(best), rel=1e-6)
        assert result.losses_kw == pytest.approx(result.central.losses_kw, rel=1e-4)
        assert feeder.slack(np.array([row.q_mvar for row in result.inverters])).min() > -2e-5


def two_buses(folder, line=(1, 2, 0.01 + 0.02j), inverter=None, case=None, **network):
    return {
        "network": {"case": write_case(folder / "two.m", {1: 0, 2: 1 + 0.3j}, [line], **case or {})} | network,
        "inverter": [{"bus": 2, "rating_mva": 1.0, "forecast_mw": 0.5} | (inverter or {})],
        "risk": {"method": "none"},
        "solver": LINEAR,
    }


def test_a_free_inverter_supplies_its_own_load_less_its_capacitor(tmp_path):
    result = solve(load_study(two_buses(tmp_path, case={"shunts": {2: 0.1}})))
    assert result.inverters[0].q_mvar == pytest.approx(0.2, abs=1e-7)
    assert result.losses_kw == pytest.approx(1000 * 0.01 * 0.5**2)
    assert result.initial_losses_kw == pytest.approx(1000 * 0.01 * (0.5**2 + 0.2**2))
    assert result.binding == []


def test_a_voltage_limit_behind_a_tap(tmp_path):
    # u = 1/1.02² − 2·(0.01·0.5 + 0.02·(0.3 − q)) must reach 0.98².
    result = solve(load_study(two_buses(tmp_path, line=(1, 2, 0.01 + 0.02j, 0, 1.02), v_min=0.98)))
    assert result.inverters[0].q_mvar == pytest.approx(0.3 + (0.98**2 - 1 / 1.02**2 + 0.01) / 0.04, abs=1e-6)
    assert [(row.limit, row.bus) for row in result.binding] == [("v_min", 2)]


def test_an_overloaded_line_is_named_unless_line_limits_are_off(tmp_path):
    line = (1, 2, 0.01 + 0.02j, 0.45)
    result = solve(load_study(two_buses(tmp_path, line=line)))
    assert (result.status, [(row.limit, row.bus) for row in result.unmet]) == ("infeasible", [("line", 2)])
    assert solve(load_study(two_buses(tmp_path, line=line, line_limits=False))).status == "converged"


def test_limits_in_conflict_are_both_named(tmp_path):
    # Bus 2 needs injection to reach v_min, which lifts bus 3 and its generation past v_max.
    case = write_case(tmp_path / "c.m", {1: 0, 2: 1, 3: -1, 4: 0}, [(1, 4, 0.1j), (4, 2, 0.06), (4, 3, 0.06)])
    study = {
        "network": {"case": case, "v_min": 0.95, "v_max": 1.05},
        "inverter": [{"bus": 4, "rating_mva": 1, "forecast_mw": 0}],
        "solver": LINEAR,
    }
    result = solve(load_study(study))
    assert {(row.limit, row.bus) for row in result.unmet} == {("v_min", 2), ("v_max", 3)}


@pytest.mark.parametrize("method", ["admm", "central"])
def test_the_papers_sizes_at_full_output_are_infeasible(method):
    sizes = {2: 1.9, 3: 3.77, 6: 7.54, 18: 1.88, 21: 4.71, 25: 4.24, 32: 5.94}
    study = {
        "network": {"case": "case33bw", "v_min": 0.95, "v_max": 1.05},
        "inverter": [{"bus": bus, "rating_mva": 1.1 * size, "forecast_mw": size} for bus, size in sizes.items()],
        "solver": {"method": method},
    }
    result = solve(load_study(study))
    assert result.status == "infeasible"
    assert {row.limit for row in result.unmet} == {"v_max"}
    assert {18, 32} <= {row.bus for row in result.unmet}
    assert "v_max" in result.message


@pytest.mark.parametrize("partition", ["inverter", "bus"])
def test_several_sources_and_an_inverter_at_one(tmp_path, partition):
    loads = {1: 0, 2: 0, 3: 1 + 0.2j, 4: 1 + 0.3j, 5: 0.1j}
    lines = [(1, 3, 0.01 + 0.01j), (2, 4, 0.01 + 0.01j), (4, 5, 0.01j)]
    study = {
        "network": {"case": write_case(tmp_path / "c.m", loads, lines, sources=(1, 2))},
        "inverter": [{"bus": bus, "rating_mva": 1, "forecast_mw": 0.1} for bus in (5, 3, 2)],
        "solver": LINEAR | {"partition": partition},
    }
    assert [row.q_mvar for row in solve(load_study(study)).inverters] == pytest.approx([0.4, 0.2, 0], abs=1e-3)


def test_a_regulating_generator_is_held_and_the_user_is_told(shared):
    study = {
        "network": {"case": shared / "cases/matpower/case4_dist.m"},
        "inverter": [{"bus": 3, "rating_mva": 1e-9, "forecast_mw": 0}],
        "solver": LINEAR,
    }
    result = solve(load_study(study))
    assert "bus 400" in result.notes[0]
    assert result.ac_losses_kw == pytest.approx(52.791, abs=1e-3)
