import json
import re
from importlib.metadata import version

import pytest
from launch import admm_grid, python

from admm_grid import InputError
from admm_grid.cli import main
from admm_grid.cli.overrides import parse_overrides


def test_the_papers_study_runs_with_no_files(tmp_path):
    run = admm_grid("solve", "case33bw-paper", "--set", "uncertainty.samples=500", cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    folder = tmp_path / "results" / "case33bw-paper"
    figures = "residuals.pdf", "convergence.png", "voltage_profile.pdf", "setpoints.png", "feeder.pdf"
    assert {*figures, "inputs.json", "history.csv", "buses.csv"} <= {path.name for path in folder.iterdir()}
    result = json.loads((folder / "result.json").read_text())
    assert (result["format"], result["status"], result["agents"], result["ranks"]) == (1, "converged", 7, 1)
    assert {"solve_seconds", "ac_losses_kw", "study", "versions"} <= set(result)
    assert {"bus", "v_pu", "ac_v_pu"} <= set(result["buses"][0])
    assert f"converged, {result['iterations']} iterations" in run.stdout
    assert f"{result['ac_losses_kw']:,.2f} kW after" in run.stdout
    assert f"in {result['history'][-1]['round']} rounds" in run.stdout
    assert re.search(r"AC voltage before .* to 1\.10\d\d .*\nAC voltage after .* to 1\.04\d\d ", run.stdout)
    assert re.search(r"Broken before +v_max at buses [^a-z]+(and[^A-Z]+)?Broken after +no limit", run.stdout)
    assert f"in {result['exchanges']} exchanges" in run.stdout
    assert result["history"][-1]["losses_kw"] == pytest.approx(result["ac_losses_kw"], rel=1e-4)
    for row in result["inverters"]:
        assert re.search(rf"{row['bus']} +\S+ +{row['q_mvar']:z.4f}", run.stdout)
    assert re.fullmatch(r"(iteration +\d+ +primal \S+ +dual \S+( +pass .*)?\n)+", run.stderr)


def test_the_summary_names_the_factor_the_reserve_and_what_is_tracked(write_study, tmp_path, capsys):
    def run(folder, *keys):
        sets = [word for key in ("inverter.droop_q=1", *keys) for word in ("--set", key)]
        assert main(["solve", str(write_study()), "--out", str(tmp_path / folder), "--no-plots", *sets]) == 0
        return capsys.readouterr().out, json.loads((tmp_path / folder / "result.json").read_text())

    text, plan = run("plan", "risk.method=tuned", "uncertainty.load_sigma=0.1", "uncertainty.samples=500")
    assert f"safety factor {plan['safety_factor']:.3f}" in text
    assert f"{sum(row['reserve_mvar'] for row in plan['inverters']):.4g} MVAr kept free" in text
    assert "2 droop" in text
    text, tracked = run("tracked", f"control.track={tmp_path / 'plan'}", "network.load_scale=1.2")
    assert f"{tracked['inverters'][0]['q_mvar']:.4f} {plan['inverters'][0]['q_mvar']:.4f}" in " ".join(text.split())
    assert "Binding" not in text


def test_plot_draws_a_central_result_whose_study_files_are_gone(write_study, tmp_path, capsys):
    out = tmp_path / "[bold]out"
    assert main(["solve", str(write_study()), "--out", str(out), "--no-plots", "--set", "solver.method=central"]) == 0
    assert "central solve" in capsys.readouterr().out
    assert not list(out.glob("*.png"))
    for name in ("four.m", "pv.csv", "small.toml"):
        (tmp_path / name).unlink()
    assert main(["plot", str(out)]) == 0
    assert {path.stem for path in out.glob("*.png")} == {"voltage_profile", "setpoints", "feeder"}
    assert str(out / "feeder.pdf") in capsys.readouterr().out


def test_plot_names_a_folder_with_no_result(tmp_path, capsys):
    assert main(["plot", str(tmp_path)]) == 2
    assert f"{tmp_path}: no result.json" in capsys.readouterr().err


@pytest.mark.slow
def test_the_trace_is_the_same_on_any_number_of_ranks(write_study, tmp_path):
    def messages(ranks):
        run = admm_grid("solve", write_study(), "--no-plots", "--trace", "trace.jsonl", ranks=ranks, cwd=tmp_path)
        assert run.returncode == 0, run.stderr
        lines = [json.loads(line) for line in (tmp_path / "trace.jsonl").read_text().splitlines()]
        assert all(list(line) == ["iteration", "kind", "sender", "receiver", "payload", "size_bytes"] for line in lines)
        return sorted((line["iteration"], line["kind"], str(line["sender"]), str(line["receiver"])) for line in lines)

    alone = messages(None)
    assert len(alone) > 10
    assert messages(2) == alone


def test_powerflow_gives_baran_and_wus_solution(capsys):
    assert main(["powerflow", "case33bw", "--json"]) == 0
    flow = json.loads(capsys.readouterr().out)
    assert flow["losses_kw"] == pytest.approx(202.68, abs=0.01)
    assert flow["buses"][0] == {"bus": 1, "v_pu": 1.0, "angle_deg": 0.0}
    assert main(["powerflow", "case33bw"]) == 0
    assert "0.9131 (bus 18)" in capsys.readouterr().out


def test_version_and_help(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"admm-grid {version('admm-grid')}\n"
    assert main([]) == 0
    assert "powerflow" in capsys.readouterr().out


def test_one_process_without_figures_loads_neither_mpi_nor_matplotlib(write_study, tmp_path):
    program = """
import sys, threadpoolctl
from admm_grid.cli import main
assert main() == 0
assert not {"mpi4py.MPI", "matplotlib"} & set(sys.modules)
assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} <= {1}
"""
    run = python("-c", program, "solve", write_study(), "--no-plots", cwd=tmp_path)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize(
    ("text", "value"),
    [("0.1", 0.1), ("7", 7), ("false", False), ("bus", "bus"), ('"7"', "7"), ("[6, 12]", [6, 12]), ("a=b.m", "a=b.m")],
)
def test_set_takes_a_toml_value_or_a_bare_word(text, value):
    assert parse_overrides([f"table.key = {text}"]) == {"table.key": value}


@pytest.mark.parametrize("assignment", ["risk.epsilon", "risk.epsilon=", "=1", "solver.partition=[6,"])
def test_a_malformed_set_is_refused(assignment):
    with pytest.raises(InputError, match=re.escape(f"--set {assignment}:")):
        parse_overrides([assignment])
