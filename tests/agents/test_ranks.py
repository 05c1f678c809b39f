"""Real MPI jobs against the same study in one process."""

import json

import pytest
from launch import admm_grid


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
