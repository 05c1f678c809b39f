"""Parameters of a method that is not in use get a note, and those of one that is get none."""

import re
from pathlib import Path

import pytest

from admm_grid import compare, load_result, load_study, save_result, simulate, solve, validate
from admm_grid.cli import main
from admm_grid.study.unused_keys import unused_in_plan, unused_in_simulation

FIXTURES = Path(__file__).parents[1] / "fixtures"
NEAR_MISS = FIXTURES / "faults/near_miss.toml"
FEEDER = {"network": {"case": "case33bw"}, "inverter": [{"bus": 18, "rating_kva": 900, "forecast_kw": 100}]}
GRID = {"network": {"case": FIXTURES / "three.m"}, "transmission": {}, "wind": [{"bus": 2, "forecast_mw": 5}]}
CENTRAL, NO_RISK, LINEAR = {"solver.method": "central"}, {"risk.method": "none"}, {"solver.model": "lindistflow"}


def named(notes):
    return [
        key
        for note in notes
        if note.startswith("Not used")
        for key in re.findall(r"\w+\.[\w.]+", note.split(", which")[0])
    ]


@pytest.mark.parametrize(
    ("tables", "key", "value", "idle", "in_use"),
    [
        (FEEDER, "solver.atc", {"beta": 1.01}, {}, {"solver.method": "atc"}),
        (FEEDER, "solver.penalty", 3, {"solver.method": "app"}, {}),
        (FEEDER, "solver.partition", "bus", CENTRAL, {}),
        (FEEDER, "solver.max_iterations", 9, CENTRAL, {"solver.method": "app"}),
        (FEEDER, "links.loss", 0.1, CENTRAL, {}),
        (FEEDER, "links.seed", 1, {}, {"links.max_delay": 1}),
        (FEEDER, "risk.confidence", 0.9, {}, {"risk.method": "scenario"}),
        (FEEDER, "risk.epsilon", 0.1, NO_RISK, {}),
        (FEEDER, "risk.method", "quantile", {"uncertainty.pv_sigma": 0}, {}),
        (FEEDER, "uncertainty.degrees_of_freedom", 5, {}, {"uncertainty.distribution": "student"}),
        (FEEDER, "uncertainty.load_correlation", 0.5, {}, {"uncertainty.load_sigma": 0.1}),
        (FEEDER, "uncertainty.table_scale", 2, {}, {"uncertainty.table": NEAR_MISS.with_suffix(".csv")}),
        (FEEDER, "control.droop_flow", "children", {}, {"inverter.policy": "droop"}),
        (FEEDER, "control.curtailment", "least", {"control.mode": "tracking", "inverter.q_mvar": 0}, {}),
        (FEEDER, "inverter.v_width_pu", 0.1, {"inverter.policy": "volt_var"}, {"inverter.policy": "hybrid"}),
        (GRID, "transmission.joint.drop_idle", False, {}, {"risk.method": "joint"}),
        (GRID, "transmission.margins.beta", 0.4, {}, {"transmission.model": "soc"}),
        (GRID, "transmission.generator_epsilon", 0.1, NO_RISK, {}),
    ],
)
def test_in_a_plan(tables, key, value, idle, in_use):
    found = [named(unused_in_plan(load_study(tables, {key: value} | keys).settings)) for keys in (idle, in_use)]
    assert found == [[key], []]


@pytest.mark.parametrize(
    ("key", "value", "idle", "in_use"),
    [
        ("simulation.feedback", {"step_size": 0.1}, "incremental_volt_var", "feedback"),
        ("simulation.parameters", {"gain": 0.1}, "feedback", "Mine"),
        ("simulation.forecast", "perfect", "none", "admm"),
        ("risk.epsilon", 0.1, "feedback", "admm_droop"),
        ("links.loss", 0.1, "volt_var", "feedback"),
        ("inverter.droop_q", 2, "admm", "admm_droop"),
        ("inverter.v_ref_pu", 1.01, "loss", "incremental_volt_var"),
    ],
)
def test_in_a_simulation(key, value, idle, in_use):
    settings = load_study(NEAR_MISS, {key: value}).settings
    assert [named(unused_in_simulation(settings, [name], ["Mine"])) for name in (idle, in_use)] == [[key], []]


def test_each_command_says_what_it_does_not_use(tmp_path, capsys):
    keys = {"risk.confidence": 0.9, "solver.atc": {"beta": 1.01}, "network.v_min": 0.8} | LINEAR
    study = load_study(NEAR_MISS, keys)
    result = solve(study)
    assert 'Not used: risk.confidence, which is only for risk.method = "scenario".' in result.notes
    assert named(result.notes) == ["solver.atc", "risk.confidence"]
    assert named(simulate(study).notes) == ["risk.confidence", "solver.model", "solver.atc"]

    save_result(result, tmp_path, plots=False)
    stored = load_result(tmp_path)
    assert solve(stored.study).notes == result.notes
    assert "33_pv_w (did you mean" in result.notes[0]
    assert validate(stored).notes == result.notes[:1]
    assert main(["validate", str(tmp_path), "--no-plots"]) == 0
    assert "33_pv_w" in capsys.readouterr().out


@pytest.mark.slow
def test_a_comparison_uses_the_parameters_of_all_its_methods():
    keys = {"solver.atc": {"beta": 1.01}, "solver.enapp": {}, "solver.penalty": 3, "solver.max_iterations": 20}
    assert named(compare(load_study(FEEDER, keys | LINEAR), ["atc"]).notes) == ["solver.enapp"]


def test_a_sweep_over_an_idle_key_says_so(tmp_path, capsys):
    words = ["sweep", "case33bw-paper", "--set", "solver.model=lindistflow", "--vary", "risk.confidence=0.8,0.9"]
    assert main([*words, "--jobs", "1", "--out", str(tmp_path)]) == 0
    assert "Note, for 2 of the 2 runs: Not used: risk.confidence" in capsys.readouterr().out
    assert "Not used" not in (tmp_path / "sweep.csv").read_text()


def test_a_curve_that_no_policy_follows():
    curve = {"control.volt_watt_curve": [[1.04, 1.0], [1.08, 0.0]]}
    idle, in_use = (load_study(FEEDER, curve | {"inverter.policy": policy}) for policy in ("volt_var", "volt_watt"))
    assert "control.volt_watt_curve" in named(unused_in_plan(idle.settings))
    assert unused_in_plan(in_use.settings) == []
