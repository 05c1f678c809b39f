"""`opf`, `solve`, `validate` and `plot` on a meshed grid."""

import json
import sys

import pytest
from grids import TRIANGLE, write_case
from launch import admm_grid

from admm_grid.cli.job import main

TIGHT = (*TRIANGLE[:2], {"ends": (1, 3), "rating": 40})


@pytest.fixture
def run(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    return lambda *words: (main([str(word) for word in words]), *capsys.readouterr())


@pytest.fixture
def study(tmp_path):
    write_case(tmp_path, (0, 0, 180))
    wind = "[[wind]]\nbus = 3\nforecast_mw = 30\nsigma_mw = 6\n"
    (tmp_path / "windy.toml").write_text(f'[network]\ncase = "grid.m"\n[transmission]\n{wind}')
    return tmp_path / "windy.toml"


def test_opf_prints_the_optimum(run, tmp_path):
    code, out, _ = run("opf", write_case(tmp_path), "--model", "dc", "--json")
    found = json.loads(out)
    assert (code, found["status"], found["model"], found["cost"]) == (0, "converged", "dc", pytest.approx(2700))
    assert [row["p_mw"] for row in found["lines"]] == pytest.approx([10, 70, 80], abs=1e-4)
    assert "2,700.00 per hour" in run("opf", tmp_path / "grid.m", "--model", "dc")[1]


def test_opf_is_ac_unless_told_otherwise_and_pays_for_its_losses(run, tmp_path):
    found = json.loads(run("opf", write_case(tmp_path), "--json")[1])
    assert found["model"] == "ac"
    assert sum(row["p_mw"] for row in found["generators"]) - 150 == pytest.approx(found["losses_kw"] / 1000, rel=1e-3)
    assert found["losses_kw"] > 100


def test_an_infeasible_opf_exits_with_3(run, tmp_path):
    code, out, err = run("opf", write_case(tmp_path, branches=TIGHT), "--model", "dc", "--json")
    assert (code, json.loads(out)["cost"]) == (3, None)
    assert "the rating of line 1–3" in err


def test_a_bad_case_is_named_and_no_study_is(run, tmp_path):
    case = write_case(tmp_path)
    case.write_text(case.read_text().replace("1.1 0.9", "0.9 1.1"))
    code, _, err = run("opf", case)
    assert (code, "grid.m" in err, "the study" in err) == (2, True, False)


def test_a_missing_extra_gives_the_install_command(run, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    code, _, err = run("opf", write_case(tmp_path))
    assert (code, 'pip install ".[transmission]"' in err) == (2, True)


def test_solve_validate_and_plot(run, study, tmp_path):
    folder = tmp_path / "out"
    code, out, _ = run("solve", study, "--out", folder, "--no-plots")
    assert (code, "the rating of line 1–3" in out) == (0, True)
    code, out, _ = run("validate", folder, "--no-plots")
    assert (code, "at most 5% for each limit" in out, "DC, without losses" in out) == (0, True, True)
    assert json.loads((folder / "validation.json").read_text())["worst_rate"] == pytest.approx(0.05, abs=0.005)
    assert run("plot", folder)[0] == 0
    assert {path.stem for path in folder.glob("*.pdf")} == {"dispatch", "line_loading", "validation"}

    assert run("solve", study, "--out", folder, "--set", "transmission.rating_scale=0.5")[0] == 3
    assert "line,1–3" in (folder / "failed-run" / "unmet.csv").read_text(encoding="utf-8")
    assert run("validate", folder / "failed-run")[0] == 2


def test_the_outer_bound_promises_nothing_firm(run, study, tmp_path):
    outer = "--set", "risk.method=moment", "--set", "transmission.bound=outer"
    run("solve", study, "--out", tmp_path / "out", "--no-plots", *outer)
    assert "nothing firm" in run("validate", tmp_path / "out", "--samples", 10, "--no-plots")[1]


@pytest.mark.slow
def test_under_mpi_one_rank_speaks_and_the_exit_code_comes_through(tmp_path):
    job = admm_grid("opf", write_case(tmp_path, branches=TIGHT), "--model", "dc", "--json", ranks=2)
    assert (job.returncode, job.stderr.count("error:"), job.stdout.count('"status"')) == (3, 1, 1)
