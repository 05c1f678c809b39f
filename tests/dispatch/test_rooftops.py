"""Many roofs near full sun: shared-out areas, the PV that q displaces, and the promise in OpenDSS."""

import json

import numpy as np
import pytest
from benchmarks.check_streets import examine, misses
from benchmarks.judge import Judge
from benchmarks.streets import write_street
from dss_feeders import FAULTS
from scipy import stats

from admm_grid import load_study, solve, validate
from admm_grid.cli import main

TRUNK = {"network": {"case": "case33bw", "v_min": 0.9}}


def test_pv_is_not_wasted_to_save_losses(tmp_path):
    assert main(["init", str(FAULTS / "wasted_pv.dss"), "--out", str(tmp_path)]) == 0
    result = solve(load_study(tmp_path / "study.toml"))
    judge = Judge(FAULTS / "wasted_pv.dss", result, 1000)
    assert judge.plan.lost_kw <= 1.001 * judge.nothing.lost_kw
    assert result.expected_lost_kw <= result.initial_expected_lost_kw
    assert result.initial_expected_lost_kw == pytest.approx(judge.nothing.lost_kw, rel=0.02)


def test_six_roofs_settle_where_the_central_method_does():
    result = solve(load_study(FAULTS / "six_roofs.toml"))
    assert result.status == "converged"
    assert abs(result.central.gap) < 1e-3
    assert not dict(misses(Judge(FAULTS / "six_roofs.dss", result)))


@pytest.mark.parametrize("curtailment", ["none", "least"])
def test_displaced_pv_is_counted_whatever_the_curtailment(curtailment):
    unit = {"bus": 18, "rating_mva": 1.0, "forecast_mw": 0.9, "priority": "reactive"}
    keys = {"control.curtailment": curtailment, "risk.inverter_epsilon": 0.5}
    result = solve(load_study(TRUNK | {"inverter": [unit]}, keys))
    left = 1000 * np.sqrt(1 - result.inverters[0].q_mvar ** 2)
    expected = stats.norm(900, 90).expect(lambda sun: min(sun, 1000) - left, lb=left)
    assert result.curtailed_kw == pytest.approx(expected, rel=0.1) != 0
    assert result.expected_lost_kw < result.initial_expected_lost_kw


@pytest.mark.parametrize("seed", [3, 96, 155, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (88, 124))])
def test_streets_keep_their_promise_in_opendss(tmp_path, seed):
    assert examine(write_street(seed, tmp_path)).misses == {}


def test_the_central_path_leads_to_the_central_optimum(tmp_path, monkeypatch):
    monkeypatch.setattr("agents.admm.schedule.MANY_AGENTS", 2)
    result = solve(load_study(write_street(88, tmp_path), {"risk.method": "none"}))
    kinds = [row.kind for row in result.history]
    assert (result.status, kinds[-1] != "newton", "newton" in kinds) == ("converged", True, True)
    assert len(kinds) == result.iterations
    assert abs(result.central.gap) < 1e-4


def test_an_agent_too_large_for_dense_matrices_keeps_all_off_the_central_path(tmp_path, monkeypatch):
    monkeypatch.setattr("agents.admm.consensus.MOST_DENSE_ENTRIES", 1)
    monkeypatch.setattr("agents.admm.schedule.MANY_AGENTS", 2)
    result = solve(load_study(write_street(88, tmp_path), {"risk.method": "none"}))
    assert result.status == "converged"
    assert "newton" not in {row.kind for row in result.history}


def test_a_number_for_the_penalty_takes_plain_iterations_only():
    result = solve(load_study("case33bw-paper", {"solver.penalty": 10, "solver.max_iterations": 200}), compare=False)
    assert {row.kind for row in result.history} == {"iteration"}


def test_each_bus_goes_to_its_nearest_inverter():
    """Buses 1 to 18 are a line, and 19 to 22 a branch from bus 2."""
    units = [{"bus": bus, "rating_mva": 0.5, "forecast_mw": 0.2} for bus in (17, 22)]
    result = solve(load_study(TRUNK | {"inverter": units, "solver": {"partition": "nearest"}}))
    agent = {row.bus: row.agent for row in result.buses}
    assert [agent[bus] for bus in (1, 2, 7, 8, 18, 19)] == [22, 22, 22, 17, 17, 22]
    assert (result.largest_area_share, result.most_children, result.depth) == (22 / 33, 1, 1)
    assert abs(result.central.gap) < 1e-4


def test_a_hub_is_shared_out_unless_the_study_names_links(shared):
    study = load_study(shared / "field/european-lv-noon.toml")
    silent = {"links.silent": [{"agent": study.per_unit.divide("inverter").names[1], "end": 2}]}
    assert study.area_tree.largest_share < 0.1
    assert load_study(shared / "field/european-lv-noon.toml", silent).area_tree.largest_share > 0.9


@pytest.mark.parametrize(("v_max", "is_noted"), [(1.1, False), (1.02, True)])
def test_a_limit_within_a_regulators_band_gets_a_note(v_max, is_noted):
    keys = {"network.v_max": v_max, "risk.method": "none"}
    result = solve(load_study(FAULTS / "reg.toml", keys), compare=False)
    assert any("reaches above v_max" in note for note in result.notes) == is_noted


@pytest.mark.parametrize("name", ["bright", "fullsun-active", "fullsun-reactive"])
def test_the_optimum_on_samples(shared, name):
    best = json.loads((shared / "reference/sample_optimum.json").read_text())[f"case33bw-{name}"]
    result = solve(load_study(shared / f"rooftops/case33bw-{name}.toml"), compare=False)
    checked = validate(result, 20_000)
    assert checked.mean_losses_kw + checked.mean_curtailed_kw == pytest.approx(best["lost_kw"], rel=0.02)
    assert checked.worst_voltage_rate <= 0.06
    assert not result.broken_after


@pytest.mark.slow
def test_three_hundred_roofs(shared):
    result = solve(load_study(shared / "rooftops/ieee8500-rooftops.toml"), compare=False)
    assert (result.status, result.broken_after) == ("converged", [])
    assert result.iterations <= 1500
    assert result.largest_area_share <= 0.1
    assert Judge(shared / "rooftops/ieee8500-rooftops.dss", result, 1000).plan.worst_rate <= 0.065
