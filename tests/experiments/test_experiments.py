"""Each experiment runs as its command, and shows what docs/experiments.md says that it shows."""

from pathlib import Path

import numpy as np
import pytest
from experiment_outputs import numbers, written_table
from launch import python

from admm_grid import load_study, solve
from admm_grid.transmission.joint.quantile import smooth_step
from experiments import smoothing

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
        assert numbers(rows, "ac_losses_kw", case=case, policy="Fixed optimal q")[0] == pytest.approx(q[-1])
        # What 0.5 MVA leaves at 0.3 MW.
        assert numbers(rows, "q_mvar", case=case, policy="Droop on q")[-1] == pytest.approx(0.4)


@pytest.mark.slow
def test_each_epsilon_ends_at_its_central_optimum_and_caution_costs_losses(run):
    tight, loose, *papers = {(row["setting"], row["epsilon"]): row for row in run("convergence")}.values()
    within_ours, within_the_cases = (numbers(rows, "iteration") for rows in (papers[:2], papers[2:]))
    assert max(within_the_cases) < 1000 < 2000 < min(within_ours)
    for last in (tight, loose, *papers):
        assert float(last["losses_kw"]) == pytest.approx(float(last["central_losses_kw"]), rel=1e-3)
    assert float(tight["losses_kw"]) > float(loose["losses_kw"]) > float(loose["deterministic_losses_kw"])


@pytest.mark.slow
def test_only_the_deterministic_profile_reaches_the_limit(run):
    rows = run("voltage_profiles")
    assert max(numbers(rows, "ac_v_pu", run="Central, deterministic")) == pytest.approx(1.05, abs=1e-4)
    assert max(numbers(rows, "ac_v_pu", run="ADMM, ε = 0.05")) < 1.045


@pytest.mark.slow
def test_injections_differ_by_the_margins_not_by_the_solver(run):
    rows = run("injections")
    admm, central, deterministic, _ = (
        numbers(rows, "q_mvar", run=name) for name in dict.fromkeys(r["run"] for r in rows)
    )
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


@pytest.mark.slow
def test_the_droop_pays_where_the_loads_rise_together(run):
    rows = run("droop_value")
    export, _, together, stale = (
        numbers(rows, "change_percent", situation=name) for name in dict.fromkeys(row["situation"] for row in rows)
    )
    assert min(export) > -0.1
    assert stale[1] < together[1] < -1
    assert [row["gain"] for row in rows if row["chosen"] == "True"][2] != "0.0"


@pytest.mark.slow
def test_smoothing_shrinks_the_region_and_t_gives_it_back(run):
    rows = run("smoothing")

    def radii(**where):
        return np.hypot(numbers(rows, "x1", **where), numbers(rows, "x2", **where))

    narrow, plain, wide = (radii(smoothing="1.1", t=t) for t in ("-0.1", "0.0", "0.05"))
    assert (narrow < plain).all()
    assert (plain < wide).all()
    assert plain.max() < 1 / 1.645 < radii(region="empirical").max()
    values = np.linspace(-2, 2, 41)
    assert smoothing.smooth_share(values[:, None], 1.1) == pytest.approx(smooth_step(values / 1.1))


@pytest.mark.parametrize(("power_factor", "status"), [(0.8, "converged"), (0.85, "converged"), (0.87, "infeasible")])
def test_the_power_factor_that_the_seven_inverters_can_keep(power_factor, status):
    study = load_study("case33bw-full", {"inverter.min_power_factor": power_factor})
    assert solve(study, compare=False).status == status


def test_the_seven_inverters_at_full_output_are_infeasible():
    study = load_study("case33bw-paper")
    units = [
        {"bus": u.bus, "forecast_mw": u.rating_mva, "rating_mva": 1.1 * u.rating_mva} for u in study.settings.inverter
    ]
    network = {"case": "case33bw", "v_min": 0.95, "v_max": 1.05}
    assert solve(load_study({"network": network, "inverter": units, "risk": {"method": "none"}})).status == "infeasible"


def test_a_folder_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    job = python("-m", "experiments.injections", "--out", tmp_path / "file", cwd=ROOT)
    assert job.returncode == 2
    assert job.stderr.startswith(f"error: {tmp_path / 'file'}")
