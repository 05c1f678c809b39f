"""Real MPI jobs against the same study in one process."""

import json

import pytest
from launch import admm_grid, python


def run(folder, study, ranks, *settings):
    out = folder / f"ranks-{ranks}"
    overrides = [word for setting in settings for word in ("--set", setting)]
    job = admm_grid("solve", study, "--out", out, "--no-plots", *overrides, ranks=ranks)
    assert job.returncode == 0, job.stderr
    return json.loads((out / "result.json").read_text())


def assert_same(result, alone):
    assert result["iterations"] == alone["iterations"]
    assert [row["q_mvar"] for row in result["inverters"]] == pytest.approx(
        [row["q_mvar"] for row in alone["inverters"]], abs=1e-9, rel=0
    )


def test_any_number_of_ranks_gives_the_same_run(tmp_path):
    alone = run(tmp_path, "case33bw-paper", None)
    for ranks in (2, 7, 9):
        result = run(tmp_path, "case33bw-paper", ranks)
        assert result["ranks"] == ranks
        assert_same(result, alone)


def test_a_large_feeder_on_three_ranks(tmp_path, shared):
    study = shared / "studies/case533mt_hi-swell.toml"
    assert_same(run(tmp_path, study, 3), run(tmp_path, study, None))


EVERY_MODE = """
import json, sys
from admm_grid import load_study, solve, validate

few = {"uncertainty.samples": 400, "uncertainty.pv_sigma": 0.03, "solver.partition": [6, 26], "solver.tolerance": 1e-4}
methods = ["none", "gaussian", "moment", "quantile", "tuned", "scenario", "joint"]
results = [solve(load_study("case33bw-paper", few | {"risk.method": name}), compare=False) for name in methods]
results.append(solve(load_study("case33bw-droop", few), compare=False))
moved = {"control.track": results[-1], "network.load_scale": 1.2}
results.append(solve(load_study("case33bw-droop", few | moved), compare=False))
results.append(solve(load_study("case33bw-paper", few | {"inverter.policy": "volt_var", "network.v_max": 1.3})))
runs = [
    {
        "status": result.status,
        "iterations": result.iterations,
        "inverters": [vars(row) for row in result.inverters],
        "joint_rate": validate(result, 1500).joint_rate,
    }
    for result in results
]
if results[0].ranks == 1 or sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0:
    print(json.dumps(runs))
"""


def test_every_risk_method_and_tracking_agree_even_with_a_spare_rank():
    jobs = [python("-c", EVERY_MODE, ranks=ranks, env={"OPENBLAS_NUM_THREADS": "1"}) for ranks in (None, 3)]
    assert [job.returncode for job in jobs] == [0, 0], [job.stderr for job in jobs]
    for alone, result in zip(*(json.loads(job.stdout) for job in jobs), strict=True):
        assert (result["status"], result["joint_rate"]) == ("converged", alone["joint_rate"])
        assert_same(result, alone)
