"""What the machine lacks, and Ctrl-C at an awkward moment, end in a plain message."""

import os
import signal
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pytest
from launch import admm_grid, finish, start

from admm_grid import load_result
from admm_grid.cli import main

FULL = Path("/dev/full")
NO_SPACE = "error: cannot write to standard output: No space left on device\n"
needs_full = pytest.mark.skipif(not FULL.exists(), reason="no /dev/full")


def solving(study):
    return ["solve", str(study), "--out", str(study.parent / "out"), "--no-plots"]


@needs_full
def test_a_full_standard_output_keeps_the_result(write_study, tmp_path, capsys):
    with FULL.open("w") as full, redirect_stdout(full):
        assert main(solving(write_study())) == 1
    assert capsys.readouterr().err.endswith(NO_SPACE)
    assert load_result(tmp_path / "out").status == "converged"


@needs_full
def test_a_full_standard_error_costs_nothing(write_study, capsys):
    with FULL.open("w") as full, redirect_stderr(full):
        assert main(solving(write_study())) == 0
    assert "Saved in" in capsys.readouterr().out


@needs_full
def test_a_full_trace_is_named(write_study, capsys):
    assert main([*solving(write_study()), "--trace", str(FULL)]) == 2
    assert "cannot write the trace: No space left" in capsys.readouterr().err


def test_a_closed_pipe_does_not_end_a_sweep(write_study, tmp_path, capsys):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe, redirect_stdout(pipe):
        main(["sweep", str(write_study()), "--vary", "links.seed=1", "--out", str(tmp_path / "out")])
    assert "converged" in (tmp_path / "out/sweep.csv").read_text()
    assert "error" not in capsys.readouterr().err


@needs_full
@pytest.mark.slow
@pytest.mark.parametrize("words", [["--help"], ["--version"], ["powerflow", "case33bw", "--json"]])
def test_python_adds_nothing_as_it_exits(words):
    job = admm_grid(*words, launcher=["sh", "-c", f'exec "$@" > {FULL}', "-"])
    assert (job.returncode, job.stderr) == (1, NO_SPACE)


def test_a_missing_temporary_folder_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    assert main(["powerflow", str(Path(__file__).parents[1] / "fixtures/faults/hidden_overvoltage.dss")])
    (said,) = capsys.readouterr().err.splitlines()
    assert (said.startswith("error: "), "TMPDIR" in said) == (True, True)


def has_worker(job):
    children = Path(f"/proc/{job.pid}/task/{job.pid}/children").read_text().split()
    return any(b"spawn_main" in Path(f"/proc/{child}/cmdline").read_bytes() for child in children)


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/thread-self/children").exists(), reason="finds the workers through /proc")
@pytest.mark.parametrize("delay", [0, 0.05, 0.3])
def test_ctrl_c_while_the_workers_start(write_study, tmp_path, delay):
    job = start("-m", "admm_grid", "sweep", write_study(), "--vary", "links.seed=1..40", "--jobs", 2, cwd=tmp_path)
    while job.poll() is None and not has_worker(job):
        time.sleep(0.002)
    time.sleep(delay)
    os.killpg(job.pid, signal.SIGINT)
    ended = finish(job, 30)
    said = [line for line in ended.stderr.splitlines() if " done" not in line]
    assert (ended.returncode, said) == (130, ["interrupted"])
