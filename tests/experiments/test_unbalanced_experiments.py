"""The bundled IEEE 13 study and the three case studies on it show what docs/experiments-unbalanced.md says."""

import runpy
import sys

import numpy as np
import pytest
from experiment_outputs import numbers, written_table

from admm_grid import load_study, solve
from admm_grid.readers.cases import BUNDLED
from experiments import synthetic_profiles, synthetic_village

pytest.importorskip("opendssdirect")

EPSILON = 0.05
LIMITS = ("v_min", "v_max", "q_min", "q_max")
SYNTHETIC = BUNDLED / "synthetic_15homes_hourly.csv"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """An experiment's command, in this process: imports would take longer than the runs."""

    def table(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, "--quick", "--dpi=150", f"--out={tmp_path}", *map(str, arguments)])
        runpy.run_module(f"experiments.{name}", run_name="__main__", alter_sys=True)
        return written_table(tmp_path, name)

    return table


def test_the_bundled_table_is_what_its_script_makes():
    assert SYNTHETIC.read_text(encoding="utf-8").splitlines() == synthetic_profiles.table().splitlines()
    assert (BUNDLED / "synthetic_clouds_5s.csv").read_text(encoding="utf-8") == synthetic_profiles.clouds_table()
    assert (BUNDLED / "village.dss").read_text(encoding="utf-8") == "\n".join(synthetic_village.village()) + "\n"


def test_the_agents_solve_the_bundled_study_at_a_binding_voltage_limit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = solve(load_study("ieee13-paper", {"uncertainty.samples": 240}))
    assert result.status == "converged"
    assert result.agents > 1
    assert abs(result.central.gap) < 0.01
    assert "v_min" in {row.limit for row in result.binding}
    assert (len(result.inverters), len({row.bus.partition(".")[0] for row in result.inverters})) == (15, 7)


@pytest.mark.slow
def test_in_sample_both_loops_keep_every_rate_however_the_rows_are_drawn(run):
    rows = run("sampling")
    assert len({(row["method"], row["sampling"]) for row in rows}) == 4
    assert len({row["in_sample_vuf_percent"] for row in rows}) == 4
    for row in rows:
        assert "synthetic" in row["data"]
        assert max(float(row[f"in_sample_worst_{limit}"]) for limit in LIMITS) <= EPSILON
        assert float(row["in_sample_worst_v_min"]) > EPSILON / 2


@pytest.mark.slow
def test_on_measured_homes_the_loops_share_inverter_limits_and_tuning_costs_a_little(run, shared):
    rows = run("quantile_tuning", "--profiles", shared / "profiles" / "fontana_15homes_hourly.csv")
    assert {row["data"] for row in rows} == {"Profiles: fontana_15homes_hourly.csv"}
    (quantile_vuf,), (tuned_vuf,) = (set(numbers(rows, "forecast_vuf_percent", run=m)) for m in ("quantile", "tuned"))
    assert quantile_vuf < tuned_vuf < 1.05 * quantile_vuf
    quantile, tuned = (numbers(rows, "tightened_max_kvar", run=m, element="inverter") for m in ("quantile", "tuned"))
    assert quantile == pytest.approx(tuned)
    for limit in LIMITS:
        assert max(numbers(rows, f"in_sample_{limit}", element="node" if "v" in limit else "inverter")) <= EPSILON


def test_capping_leaves_no_overload_and_a_larger_inverter_epsilon_lowers_the_unbalance(run, capsys):
    rows = run("capping")
    uncapped, tight, loose = {row["run"]: row for row in rows}.values()
    for check in ("in_sample", "held_out"):
        assert float(uncapped[f"{check}_worst_rating"]) > 0
        assert float(tight[f"{check}_worst_rating"]) == float(loose[f"{check}_worst_rating"]) == 0
        assert float(loose[f"{check}_vuf_percent"]) < float(tight[f"{check}_vuf_percent"])
    assert EPSILON < float(loose["in_sample_worst_q_max"]) <= 0.15
    assert max(numbers(rows, "in_sample_worst_v_min")) <= EPSILON
    printed = capsys.readouterr().out
    assert (printed.count("published"), printed.count("synthetic")) == (6, 2)


@pytest.mark.slow
def test_only_uncapped_inverters_pass_their_ratings(run):
    rows = run("distributions")
    uncapped, capped = (
        max(numbers(rows, "whishi", element="Inverter", run=name)) for name in ("No capping", "Capping")
    )
    assert uncapped > capped == pytest.approx(100)


@pytest.mark.slow
def test_inverters_are_overloaded_by_day_only(run):
    hours = {float(row["hour"]) for row in run("time_of_day") if row["limit"][0] == "q" and float(row["percent"])}
    assert 7 < min(hours) <= max(hours) < 17


@pytest.mark.slow
def test_capping_changes_the_overvoltage_of_one_and_the_same_plan(run):
    rows = run("overvoltage")
    assert min(numbers(rows, "uncapped")) > 0
    measured, sunnier = (
        np.subtract(numbers(rows, "uncapped", sunshine=sunshine), numbers(rows, "capped", sunshine=sunshine))
        for sunshine in ("1.0", "1.5")
    )
    assert measured.any()
    assert (sunnier > measured + 2).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(("--profiles", "absent.csv"), "absent.csv"), (("--sizes", 48), "too few samples")],
)
def test_bad_input_is_named(run, capsys, arguments, cause):
    with pytest.raises(SystemExit, match="2"):
        run("sampling", *arguments)
    assert cause in capsys.readouterr().err


def test_the_published_taps_leave_no_plan_within_the_usual_upper_limit():
    result = solve(load_study("ieee13-paper", {"network.v_max": 1.05, "risk.method": "none"}), compare=False)
    assert result.status == "infeasible"
    assert "rg60.3" in {row.bus for row in result.unmet}
