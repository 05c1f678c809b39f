import json
import re
import shutil
import sys

import pytest

from admm_grid import InputError, load_result, power_flow, save_result
from admm_grid.cli import main

pytest.importorskip("opendssdirect")

# Four wires, with a neutral that is grounded only at the source.
FEEDER = """
new circuit.four basekv=0.4 bus1=s
new line.a bus1=s.1.2.3.0 bus2=end.1.2.3.4 phases=4 length=1
~ rmatrix=(.1|0 .1|0 0 .1|0 0 0 .1) xmatrix=(.1|0 .1|0 0 .1|0 0 0 .1) cmatrix=(0|0 0|0 0 0|0 0 0 0)
new load.house bus1=end.1.4 phases=1 kv=0.23 kw=10 kvar=3
set voltagebases=[0.4]
calcvoltagebases
"""
STUDY = """
inverter = [{ bus = "end.1", rating_kva = 5, forecast_kw = 4 }]
network = { case = "four.dss", v_min = 0.9, v_max = 1.1 }
risk = { method = "quantile", inverter_epsilon = 0.15 }
solver = { objective = "vuf" }
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command beside the study, and gives its output with single spaces."""
    (tmp_path / "four.dss").write_text(FEEDER)
    (tmp_path / "four.toml").write_text(STUDY)
    monkeypatch.chdir(tmp_path)

    def command(*words):
        assert main(list(words)) == 0, capsys.readouterr().err
        return " ".join(capsys.readouterr().out.split())

    return command


@pytest.mark.slow
def test_a_result_is_summed_up_then_validated_and_drawn_elsewhere_without_opendss(run, tmp_path, monkeypatch):
    text = run("solve", "four.toml", "--no-plots")
    moved = shutil.move("results/four", tmp_path / "moved")
    result = load_result(moved)
    assert f"{result.initial_total_vuf_percent:.3f}% before (q = 0), {result.total_vuf_percent:.3f}% after" in text
    assert "epsilon = 0.05 (0.15 for inverters)" in text
    assert re.search(r"Central gap \S+ of the sum of squared VUFs", text)
    assert f"end.1 4.00 {1000 * result.inverters[0].q_mvar:.2f}" in text
    assert re.search(r"AC voltage after 0\.9\d+ \(node end\.1\)", text)

    (tmp_path / "four.dss").unlink()
    monkeypatch.setitem(sys.modules, "opendssdirect", None)
    with pytest.raises(InputError, match="'opendss' extra"):
        power_flow(shutil.copy("four.toml", "other.dss"))
    text = run("validate", "moved", "--in-sample", "--no-plots")
    assert "in sample" in text
    assert "at most 5% for each network limit and 15% for each inverter limit" in text
    assert "of network limits only" in text
    assert "q_max (capped) end.1" in text
    assert "Mean sum of VUFs" in text
    assert {"moved/unbalance.pdf", "moved/voltage_profile.png", "moved/validation.png"} < set(
        run("plot", "moved").split()
    )

    save_result(result, moved, plots=False)
    assert not list(moved.glob("*.p??"))


def test_without_capping_the_overload_is_listed(run):
    run("solve", "four.toml", "--no-plots", "--set", "control.capping=false", "--set", "solver.method=central")
    text = run("validate", "results/four", "--samples", "500", "--no-plots")
    assert "rating end.1" in text
    assert "capped" not in text.lower()


def test_tracking_is_summed_up_as_passes(run):
    run("solve", "four.toml", "--no-plots", "--out", "plan")
    text = run("solve", "four.toml", "--no-plots", "--set", "control.track=plan")
    assert "converged, power-flow passes" in text
    assert "iterations" not in text


def test_the_power_flow_gives_the_unbalance_only_where_there_is_one(run):
    flow = json.loads(run("powerflow", "four.dss", "--json"))
    (node,) = (row for row in flow["buses"] if row["bus"] == "end.1")
    text = run("powerflow", "four.dss")
    assert f"end.1 {node['v_pu']:.6f} {node['angle_deg']:.4f} {node['vuf_percent']:.4f}" in text
    assert f"Voltage {node['v_pu']:.4f} (node end.1)" in text
    assert f"Highest VUF {node['vuf_percent']:.3f}% (bus end)" in text
    for options in ([], ["--json"]):
        assert not re.search("vuf|note", run("powerflow", "case33bw", *options).lower())
