"""Each experiment runs as its command, and shows what docs/experiments.md says that it shows."""

import ast
from pathlib import Path

import pytest
from experiment_outputs import numbers, written_table
from launch import python

import admm_grid

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run(tmp_path):
    def table(name):
        job = python("-m", f"experiments.{name}", "--quick", "--out", tmp_path, cwd=ROOT)
        assert (job.returncode, job.stderr) == (0, "")
        return written_table(tmp_path, name)

    return table


@pytest.mark.slow
def test_droop_lowers_the_losses_until_the_inverter_saturates(run):
    rows = run("droop_gain")
    policies = ("No control", "Local loss minimisation", "Droop on q", "Droop on p and q")
    for case in ("I", "II"):
        none, local, q, both = (numbers(rows, "ac_losses_kw", case=case, policy=policy) for policy in policies)
        assert q[0] == pytest.approx(none[0])
        assert q[0] > q[1] > q[2] == pytest.approx(q[3])
        assert both[-1] < q[-1] < local[-1] < none[-1]
        # What 0.5 MVA leaves at 0.3 MW.
        assert numbers(rows, "q_mvar", case=case, policy="Droop on q")[-1] == pytest.approx(0.4)


@pytest.mark.slow
def test_each_epsilon_ends_at_its_central_optimum_and_caution_costs_losses(run):
    tight, loose = {row["epsilon"]: row for row in run("convergence")}.values()
    for last in (tight, loose):
        assert float(last["losses_kw"]) == pytest.approx(float(last["central_losses_kw"]), rel=1e-3)
    assert float(tight["losses_kw"]) > float(loose["losses_kw"]) > float(loose["deterministic_losses_kw"])


def test_only_the_deterministic_profile_reaches_the_limit(run):
    rows = run("voltage_profiles")
    assert max(numbers(rows, "ac_v_pu", run="Central, deterministic")) == pytest.approx(1.05, abs=1e-4)
    assert max(numbers(rows, "ac_v_pu", run="ADMM, ε = 0.05")) < 1.045


def test_injections_differ_by_the_margins_not_by_the_solver(run):
    rows = run("injections")
    admm, central, deterministic = (numbers(rows, "q_mvar", run=name) for name in dict.fromkeys(r["run"] for r in rows))
    assert admm == pytest.approx(central, abs=5e-3)
    assert sum(admm) < sum(deterministic) - 0.1


@pytest.mark.slow
def test_risk_methods_keep_their_promises_or_are_infeasible(run):
    rows = {row["method"]: row for row in run("risk_methods")}
    for method, rate in {"gaussian": "worst", "quantile": "worst", "tuned": "worst", "joint": "joint"}.items():
        assert float(rows[method][f"promised_{rate}_rate"]) == 0.05
        assert float(rows[method][f"{rate}_rate"]) == pytest.approx(0.05, abs=0.012)
    assert (rows["moment"]["status"], rows["moment"]["mean_losses_kw"]) == ("infeasible", "")
    losses = [float(rows[name]["mean_losses_kw"]) for name in ("none", "quantile", "joint", "scenario")]
    assert losses == sorted(losses)


@pytest.mark.slow
def test_bad_links_cost_iterations_but_not_the_optimum(run):
    rows = run("links")
    losses = numbers(rows, "losses_kw")
    assert losses == pytest.approx([losses[0]] * len(rows), rel=1e-4)
    for mode in ("wait", "stale"):
        clean, *faulty = numbers(rows, "iterations", on_missing=mode)
        assert clean < min(faulty)


def test_a_folder_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    job = python("-m", "experiments.injections", "--out", tmp_path / "file", cwd=ROOT)
    assert job.returncode == 2
    assert job.stderr.startswith(f"error: {tmp_path / 'file'}")


def test_experiments_use_the_public_api_only():
    imported = set()
    for path in (ROOT / "experiments").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                imported |= {prefix + alias.name for alias in node.names}
    ours = {name for name in imported if name.split(".")[0] in ("admm_grid", "agents")}
    assert "admm_grid" in ours
    assert ours <= {"admm_grid", *(f"admm_grid.{name}" for name in admm_grid.__all__)}
