import csv
import os
import signal
import time

import pytest
from launch import admm_grid, finish, start

from admm_grid import load_study, solve
from admm_grid.cli import main

LINEAR = ["--set", "solver.model=lindistflow"]
GRID = ["sweep", "case33bw-paper", *LINEAR, "--vary", "risk.epsilon=0.02,0.1", "--vary", "links.loss=[0.1,0.3]"]
GRID += ["--vary", "links.seed=1..3", "--validate", "200"]


def rows(folder):
    with (folder / "sweep.csv").open() as file:
        return list(csv.DictReader(file))


def finished(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("runs/*.json")}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    assert main([*GRID, "--out", str(folder), "--jobs", "1"]) == 0
    return folder


def test_a_row_is_its_own_solve(unbroken):
    row = rows(unbroken)[7]
    point = {"risk.epsilon": 0.1, "links.loss": 0.1, "links.seed": 2}
    assert {key: float(row[key]) for key in point} == point
    result = solve(load_study("case33bw-paper", point | {"solver.model": "lindistflow"}))
    assert (int(row["iterations"]), float(row["losses_kw"])) == (result.iterations, result.losses_kw)
    assert "joint_rate" in row
    assert "cost" not in row


@pytest.mark.slow
def test_killed_and_resumed_on_ranks(tmp_path, unbroken):
    job = start("-m", "admm_grid", *GRID, "--out", tmp_path, "--jobs", 2)
    while len(finished(tmp_path)) < 2 and job.poll() is None:
        time.sleep(0.005)
    # The parent alone: the job ends only if its workers notice.
    os.kill(job.pid, signal.SIGKILL)
    finish(job)
    before = finished(tmp_path)
    assert 2 <= len(before) < 12

    job = admm_grid(*GRID, "--out", tmp_path, ranks=2)
    assert job.returncode == 0, job.stderr
    assert f"12 runs, {12 - len(before)} to do" in job.stdout
    assert before.items() <= finished(tmp_path).items()
    assert (tmp_path / "sweep.csv").read_bytes() == (unbroken / "sweep.csv").read_bytes()


def test_the_studys_own_grid_and_changed_data(tmp_path, capsys):
    (tmp_path / "s.toml").write_text(
        "[network]\ncase = 'case33bw'\ninverters = 'pv.csv'\n[solver]\nmodel = 'lindistflow'\n"
        "[sweep]\nnetwork.v_min = [0.8, 0.99]\n'inverter.min_power_factor' = [0.5]"
    )
    command = ["sweep", str(tmp_path / "s.toml"), "--out", str(tmp_path / "out"), "--jobs", "1"]
    for rating, to_do in ((1, 2), (1, 0), (0.9, 2)):
        (tmp_path / "pv.csv").write_text(f"bus,rating_mva,forecast_mw\n18,{rating},0.5")
        assert main(command) == 3
        assert f"{to_do} to do" in capsys.readouterr().out
    good, bad = rows(tmp_path / "out")
    assert (good["status"], bad["status"], bad["losses_kw"]) == ("converged", "infeasible", "")
    assert "v_min" in bad["message"]


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ([], "nothing to sweep"),
        (["risk.epsilon=0.1,0.9"], "In the run with risk.epsilon = 0.9"),
        (["risk.epsilom=0.1"], "did you mean 'epsilon'"),
        (["links.seed=5..1"], "values such as"),
        (["links.seed=0..999", "uncertainty.seed=0..999"], "the limit is 100,000"),
    ],
)
def test_bad_grids_start_nothing(tmp_path, capsys, axes, message):
    assert main(["sweep", "case33bw-paper", "--out", str(tmp_path), *(f"--vary={axis}" for axis in axes)]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
