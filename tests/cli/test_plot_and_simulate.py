import csv
import json
import re
import shutil

import pytest
from launch import admm_grid

from admm_grid import load_study, save_result, solve
from admm_grid.cli import main

MORNING = ["simulate", "case33bw-week", "--set", "simulation.days=0.4", "--set", "uncertainty.samples=200"]
MORNING += ["--set", 'simulation.controllers=["none", "admm_droop"]']


def width_inches(pdf):
    return float(re.search(rb"/MediaBox \[ 0 0 ([0-9.]+)", pdf.read_bytes())[1]) / 72


@pytest.mark.slow
def test_a_simulation_is_stored_redrawn_and_the_same_on_ranks(tmp_path, capsys):
    assert main([*MORNING, "--out", str(tmp_path / "alone"), "--no-plots"]) == 0
    assert re.search(r"controller +lost kWh +import kWh +hours outside", capsys.readouterr().out)
    job = admm_grid(*MORNING, "--out", tmp_path / "ranks", "--no-plots", ranks=2)
    assert job.returncode == 0, job.stderr
    alone, ranks = (json.loads((tmp_path / name / "simulation.json").read_text()) for name in ("alone", "ranks"))
    for key in ("losses_kwh", "reactive_kvarh", "messages"):
        assert ranks["controllers"][1][key] == pytest.approx(alone["controllers"][1][key], rel=1e-9)
    with (tmp_path / "alone/timeline.csv").open() as file:
        losses = [float(row["losses_kw"]) for row in csv.DictReader(file) if row["controller"] == "none"]
    assert (len(losses), sum(losses)) == (10, pytest.approx(alone["controllers"][0]["losses_kwh"]))

    assert main(["plot", str(tmp_path / "alone"), "--format", "pdf", "--columns", "2"]) == 0
    assert [width_inches(tmp_path / f"alone/{name}.pdf") for name in ("timeline", "controllers")] == [7.16, 7.16]


def test_a_simulation_replaces_no_file_of_the_users(tmp_path, capsys):
    (tmp_path / "timeline.csv").write_text("mine")
    assert main([*MORNING, "--out", str(tmp_path)]) == 2
    assert "would replace timeline.csv" in capsys.readouterr().err
    assert main(["simulate", "case33bw-paper", "--out", str(tmp_path / "new")]) == 2
    assert "needs a time series" in capsys.readouterr().err


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    root, linear = tmp_path_factory.mktemp("runs"), {"solver.model": "lindistflow"}
    runs = {"_a$x": linear, "short": linear | {"solver.max_iterations": 5}, "central": {"solver.method": "central"}}
    return [
        str(save_result(solve(load_study("case33bw-paper", runs[name])), root / name, plots=False)) for name in runs
    ]


def test_results_are_overlaid_under_their_own_names(folders, tmp_path):
    assert main(["plot", *folders, "--out", str(tmp_path), "--format", "svg,PDF"]) == 0
    names = "residuals", "convergence", "voltages", "setpoints"
    assert {path.name for path in tmp_path.glob("[!.]*")} == {
        f"overlay_{n}.{suffix}" for n in names for suffix in ("svg", "pdf")
    }
    texts = {n: set(re.findall(r"<!-- +(.*?) -->", (tmp_path / f"overlay_{n}.svg").read_text("utf-8"))) for n in names}
    assert {"_a$x", "short (not converged)"} <= texts["residuals"]
    assert {"_a$x", "central"} <= texts["setpoints"]
    assert "short (not converged)" not in texts["setpoints"]
    pdf = tmp_path / "overlay_voltages.pdf"
    assert (width_inches(pdf), b"/FontFile2" in pdf.read_bytes(), b"/Type3" in pdf.read_bytes()) == (3.5, True, False)


def test_a_new_result_removes_old_figures_of_every_format(folders, tmp_path):
    folder = shutil.copytree(folders[2], tmp_path / "run")
    assert main(["plot", str(folder), "--format", "svg"]) == 0
    assert (folder / "feeder.svg").exists()
    save_result(solve(load_study("case33bw-paper", {"solver.model": "lindistflow"})), folder, plots=False)
    assert not list(folder.glob("*.svg"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--format", "pgn"], "did you mean 'png'"),
        (["--label", "one"], "3 different labels"),
        (["--columns", "3"], "--columns"),
    ],
)
def test_bad_options(folders, capsys, options, message):
    assert main(["plot", *folders, *options]) == 2
    assert message in capsys.readouterr().err
