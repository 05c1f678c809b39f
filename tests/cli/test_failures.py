"""Every way in which a run fails, through the real command."""

import csv
import json
import re
from types import SimpleNamespace

import pytest
from launch import admm_grid, finish, start

from admm_grid import load_result, load_study
from admm_grid.cli import main


def only_error(run, code):
    assert run.returncode == code, run.stderr
    assert "Traceback" not in run.stderr
    assert run.stderr.count("error:") == 1, run.stderr
    return run.stderr.partition("error:")[2]


BAD_STUDIES = {
    "misspelt key": ({"settings": "[risk]\nepsilom = 0.1"}, ["small.toml", "epsilom", "epsilon"]),
    "misspelt table": ({"settings": "[solvr]\ntolerance = 1e-4"}, ["small.toml", "solvr", "solver"]),
    "unknown key": ({"settings": "colour = 1"}, ["small.toml", "colour"]),
    "missing bus": ({"inverters": "99,0.5,0.2"}, ["pv.csv", "bus 99"]),
    "forecast above rating": ({"inverters": "3,0.5,0.7"}, ["pv.csv", "forecast", "rating"]),
    "epsilon too large": ({"settings": "[risk]\nepsilon = 1.5"}, ["small.toml", "epsilon", "1.5"]),
    "epsilon of zero": ({"settings": "[risk]\nepsilon = 0"}, ["small.toml", "epsilon"]),
    "NaN setting": ({"settings": "v_min = nan"}, ["small.toml", "v_min", "nan|finite"]),
    "NaN inverter": ({"inverters": "3,NaN,0.2"}, ["pv.csv", "rating", "nan|finite"]),
    "NaN load": ({"load": "NaN"}, ["four.m", "nan|finite"]),
    "loop": (
        {"lines": [(1, 2), (2, 3), (3, 4), (4, 2)], "settings": '[solver]\nmodel = "lindistflow"'},
        ["four.m", "loop", r"[234]\D+[234]\D+[234]"],
    ),
    "island": ({"lines": [(1, 2), (3, 4)]}, ["four.m", r"3\D+4"]),
}


@pytest.mark.parametrize(("faults", "patterns"), BAD_STUDIES.values(), ids=BAD_STUDIES)
def test_a_bad_study_exits_2_and_names_the_fault(write_study, tmp_path, monkeypatch, capsys, faults, patterns):
    monkeypatch.chdir(tmp_path)
    run = SimpleNamespace(returncode=main(["solve", write_study(**faults).name]), stderr=capsys.readouterr().err)
    message = only_error(run, 2).replace(str(tmp_path), "")
    for pattern in patterns:
        assert re.search(pattern, message, re.IGNORECASE), message
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["solve", "case33bw-paper", "--set", "risk.epsilom=0.1"], "epsilon"),
        (["solve", "case33bw-paper", "--no-plot"], "--no-plots"),
        (["solve", "case33bw-paper", "--out", "four.m/out"], "four.m is not a folder"),
        (["solve", "case33bw-paper", "--trace", "four.m/trace"], "cannot write the trace"),
        (["powerflow", "absent.m"], "absent.m"),
    ],
)
@pytest.mark.slow
def test_bad_input_is_reported_once_under_mpi_before_any_solving(write_study, tmp_path, arguments, expected):
    write_study()
    run = admm_grid(*arguments, ranks=2, cwd=tmp_path)
    assert expected in only_error(run, 2)
    assert "iteration" not in run.stderr
    assert not run.stdout


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [None, 2])
def test_the_papers_study_with_doubled_forecasts_is_infeasible(tmp_path, ranks):
    paper = load_study("case33bw-paper").settings.inverter
    study = tmp_path / "doubled.toml"
    study.write_text(
        '[network]\ncase = "case33bw"\nv_min = 0.95\nv_max = 1.05\nline_limits = false\n'
        '[uncertainty]\npv_sigma = 0.1\n[solver]\nmodel = "lindistflow"\n'
        + "".join(
            f"[[inverter]]\nbus = {pv.bus}\nrating_mva = {2.2 * pv.forecast_mw}\nforecast_mw = {2 * pv.forecast_mw}\n"
            for pv in paper
        )
    )
    message = only_error(admm_grid("solve", study, "--out", tmp_path / "out", "--no-plots", ranks=ranks), 3)
    result = load_result(tmp_path / "out")
    assert result.status == "infeasible"
    assert {row.limit for row in result.unmet} == {"v_max"}
    assert "v_max" in message
    assert any(re.search(rf"\b{row.bus}\b", message) for row in result.unmet)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [None, 2])
def test_the_iteration_limit_exits_4_and_keeps_the_history(tmp_path, ranks):
    arguments = [
        "--set",
        "solver.max_iterations=5",
        "--set",
        "uncertainty.samples=100",
        "--out",
        tmp_path,
        "--no-plots",
    ]
    assert "5 iterations" in only_error(admm_grid("solve", "case33bw-paper", *arguments, ranks=ranks), 4)
    assert json.loads((tmp_path / "result.json").read_text())["status"] == "iteration_limit"
    assert [row["iteration"] for row in csv.DictReader((tmp_path / "history.csv").read_text().splitlines())] == list(
        "12345"
    )


def test_a_power_flow_with_no_solution_exits_4(write_study, tmp_path):
    write_study(load="500")
    assert "four.m" in only_error(admm_grid("powerflow", "four.m", cwd=tmp_path), 4)


@pytest.mark.parametrize(
    ("setting", "code"), [("risk.epsilon=2", 2), ("network.v_min=1.04", 3), ("solver.max_iterations=1", 4)]
)
def test_a_failed_run_keeps_the_earlier_result(write_study, tmp_path, capsys, setting, code):
    out = tmp_path / "out"
    command = ["solve", str(write_study()), "--out", str(out), "--no-plots"]
    assert main(command) == 0
    before = {path: path.read_bytes() for path in out.iterdir()}
    assert main([*command, "--set", setting]) == code
    assert {path: path.read_bytes() for path in before} == before
    assert (f"Saved in {out / 'failed-run'}" in capsys.readouterr().out) == (code != 2)


def test_a_reader_that_leaves_early_does_not_cost_the_result(write_study, tmp_path):
    job = start("-m", "admm_grid", "solve", write_study(), "--no-plots", cwd=tmp_path)
    job.stdout.close()
    assert "Traceback" not in finish(job).stderr
    assert load_result(tmp_path / "results" / "small").status == "converged"
