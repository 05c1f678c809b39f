"""`compare`, and the manual's own algorithm and controller."""

import csv
import json
import re
from pathlib import Path

import pytest
from launch import admm_grid, copy_of_checkout, python

from admm_grid import ConvergenceError, compare, load_study, save_result, solve

ROOT = Path(__file__).parents[2]
QUICK = ["--set", "solver.model=lindistflow", "--set", "solver.partition=[2,6]", "--no-plots"]
KEYS = {"solver.model": "lindistflow", "solver.partition": [2, 6]}


def example(page, folder):
    """Save a page's file, and give its lines and the page's other Python."""
    code, *rest = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)
    (folder / code.split()[1]).write_text(code)
    return len(code.splitlines()), rest


@pytest.fixture(scope="module")
def comparison():
    return compare(load_study("case33bw-paper", KEYS | {"solver.max_iterations": 600}), ["app", "enapp"])


def test_each_method_gets_its_best_parameter(comparison):
    assert [row.method for row in comparison.methods] == ["admm", "textbook_admm", "app", "enapp"]
    tried = [row for row in comparison.trials if row.method == "app" and row.status == "converged"]
    assert len(tried) > 1
    assert comparison.methods[2].exchanges_to_target == min(row.exchanges_to_target for row in tried)
    assert comparison.methods[3].status != "converged"
    assert comparison.methods[3].exchanges_to_target is None


def test_a_row_and_its_curve_are_those_of_a_solve(comparison):
    row = comparison.methods[2]
    keys = KEYS | {"solver.method": "app", "solver.app.alpha": float(row.parameters.split()[-1])}
    whole, early = (solve(load_study("case33bw-paper", keys | more)) for more in ({}, {"solver.max_iterations": 5}))
    assert (row.exchanges, row.messages, row.bytes) == (whole.exchanges, whole.all_messages, whole.all_bytes)
    assert row.gap == pytest.approx(whole.central.gap, abs=1e-9)
    fifth = next(point for point in comparison.curves if (point.method, point.iteration) == ("app", 5))
    assert fifth.gap == pytest.approx(early.central.gap, abs=1e-9)
    passed = [max(bus.tightened_v_min_pu - bus.v_pu, bus.v_pu - bus.tightened_v_max_pu) for bus in early.buses[1:]]
    assert fifth.violation == pytest.approx(max(passed), abs=1e-9)
    assert fifth.violation > 1e-3


@pytest.mark.slow
def test_its_folder_is_redrawn(comparison, tmp_path):
    save_result(comparison, tmp_path, plots=False)
    assert admm_grid("plot", tmp_path, "--format", "svg").returncode == 0
    assert sorted(path.name for path in tmp_path.glob("*.svg")) == [
        "against_bytes.svg",
        "against_exchanges.svg",
        "against_own_bytes.svg",
    ]


def test_an_infeasible_study_has_nothing_to_compare():
    with pytest.raises(ConvergenceError, match=r"no optimum to compare with\. No set-points meet"):
        compare(load_study("case33bw-paper", KEYS | {"network.v_min": 1.04}))


@pytest.mark.slow
def test_it_resumes_until_the_code_changes(tmp_path):
    example("algorithms.md", tmp_path)
    command = "compare", "case33bw-paper", "--method", "relaxed.py:Relaxed", *QUICK, "--set", "solver.penalty=3"
    first = admm_grid(*command, "--out", "out", cwd=tmp_path, ranks=2)
    assert (first.returncode, first.stdout.split("\n")[0]) == (0, "5 runs, 5 to do"), first.stderr
    table = (tmp_path / "out/comparison.csv").read_text()
    assert [row["status"] for row in csv.DictReader(table.splitlines())] == ["converged"] * 3
    with (tmp_path / "relaxed.py").open("a") as file:
        file.write("# changed\n")
    assert admm_grid(*command, "--out", "out", cwd=tmp_path).stdout.startswith("5 runs, 3 to do")
    assert (tmp_path / "out/comparison.csv").read_text() == table


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [None, 3])
def test_a_fault_in_one_agent_ends_the_job(tmp_path, ranks):
    example("algorithms.md", tmp_path)
    file = tmp_path / "relaxed.py"
    file.write_text(file.read_text() + "        assert agent.name != 18, 'not here'\n")
    job = admm_grid("solve", "case33bw-paper", "--set", "solver.method=relaxed.py:Relaxed", cwd=tmp_path, ranks=ranks)
    assert job.returncode == 2
    assert "error: Relaxed, agent 18, round 1: AssertionError: not here (relaxed.py, line 23)" in job.stderr
    assert "Traceback" not in job.stderr


def test_a_study_file_runs_no_code(tmp_path):
    (tmp_path / "mine.py").write_text("open('ran', 'w')")
    text = (ROOT / "admm_grid/readers/bundled/case33bw-paper.toml").read_text()
    (tmp_path / "study.toml").write_text(f'{text}[solver]\nmethod = "mine.py:Mine"\n')
    job = admm_grid("solve", "study.toml", cwd=tmp_path)
    assert (job.returncode, (tmp_path / "ran").exists()) == (2, False)
    assert re.search(r"study.toml, line \d+: a study never runs code", job.stderr)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The environment in which a copy that pip has installed is the one that runs."""
    folder = tmp_path_factory.mktemp("installed")
    job = python("-m", "pip", "install", "-q", "--no-deps", "--target", folder / "site", copy_of_checkout(folder))
    assert job.returncode == 0, job.stderr
    env = {"PYTHONPATH": str(folder / "site")}
    assert str(folder) in python("-c", "import admm_grid; print(admm_grid)", env=env, cwd=folder).stdout
    return env


def on_one_and_three_ranks(folder, env, file, *command):
    for ranks in (1, 3):
        job = admm_grid(
            *command, "--set", "links.loss=0.2", "--out", ranks, "--no-plots", cwd=folder, env=env, ranks=ranks
        )
        assert job.returncode == 0, job.stderr
        yield json.loads((folder / str(ranks) / file).read_text())


@pytest.mark.slow
def test_the_manuals_algorithm(installed, tmp_path):
    lines, (script,) = example("algorithms.md", tmp_path)
    assert lines < 40
    assert python("-c", script, cwd=tmp_path, env=installed).stdout.startswith("converged")
    command = "solve", "case33bw-paper", "--set", "solver.method=relaxed.py:Relaxed"
    one, three = on_one_and_three_ranks(tmp_path, installed, "result.json", *command)
    assert abs(one["central"]["gap"]) < 1e-3
    assert one["dropped_messages"] == three["dropped_messages"] > 0
    assert (one["exchanges"], one["losses_kw"]) == (three["exchanges"], pytest.approx(three["losses_kw"]))


@pytest.mark.slow
def test_the_manuals_controller(installed, tmp_path):
    assert example("online.md", tmp_path)[0] < 25
    command = "simulate", "case33bw-clouds", "--set", "simulation.controllers=none,relay.py:Relay"
    one, three = on_one_and_three_ranks(tmp_path, installed, "simulation.json", *command)
    none, relay = one["controllers"]
    assert one["controllers"] == three["controllers"]
    assert relay["mean_violation_pu"] < none["mean_violation_pu"] / 2
    assert relay["dropped_messages"] / relay["messages"] == pytest.approx(0.2, abs=0.03)
