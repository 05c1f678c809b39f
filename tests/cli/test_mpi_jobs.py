"""How jobs start and end. A job that hangs fails at the time-out of `launch`."""

import signal

import pytest
from launch import admm_grid, finish, python, start

from admm_grid import load_result

FAULTY_RANK = """
import signal, sys
from admm_grid.cli import main
from admm_grid.runs import solve as run
from agents.world import current_world

def fail(*_):
    if current_world().rank == {rank}:
        {fault}

solve = run.solve
run.solve = lambda study, **options: {call}
sys.exit(main())
"""
CALLS = {"before solving": "fail() or solve(study)", "while solving": "solve(study, on_iteration=fail)"}
FAULTS = {1: "raise ZeroDivisionError('planted')", 130: "signal.raise_signal(signal.SIGINT)"}


@pytest.mark.parametrize("code", FAULTS)
@pytest.mark.parametrize(("rank", "when"), [(0, "while solving"), (1, "while solving"), (1, "before solving")])
@pytest.mark.slow
def test_an_exception_or_ctrl_c_on_one_rank_ends_the_job(tmp_path, rank, when, code):
    program = FAULTY_RANK.format(rank=rank, fault=FAULTS[code], call=CALLS[when])
    run = python("-c", program, "solve", "case33bw-paper", ranks=2, cwd=tmp_path)
    assert run.returncode == code, run.stderr
    assert ("ZeroDivisionError: planted" in run.stderr) == (code == 1)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [None, 2])
def test_ctrl_c_at_the_terminal_ends_the_job(tmp_path, ranks):
    endless = ["--set", "solver.penalty=1e-6", "--set", "solver.max_iterations=1000000"]
    job = start("-m", "admm_grid", "solve", "case33bw-paper", *endless, ranks=ranks, cwd=tmp_path)
    started = job.stderr.readline()
    job.send_signal(signal.SIGINT)
    run = finish(job)
    assert started.startswith("iteration")
    assert run.returncode == 130, run.stderr
    assert "Traceback" not in run.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_spare_ranks_do_no_harm(write_study, tmp_path):
    run = admm_grid("solve", write_study(), "--no-plots", ranks=4, cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("converged") == 1
    result = load_result(tmp_path / "results" / "small")
    assert (result.agents, result.ranks) == (2, 4)


@pytest.mark.parametrize("rank", [0, 1])
def test_a_launcher_of_another_mpi_is_an_error_that_one_process_prints(tmp_path, rank):
    # What Open MPI's launcher sets, and MPICH's library ignores.
    launched = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": str(rank)}
    run = admm_grid("solve", "case33bw-paper", env=launched, cwd=tmp_path)
    assert run.returncode == 2, run.stderr
    assert run.stderr.count("error:") == (rank == 0)
    assert "Traceback" not in run.stderr
    assert not list(tmp_path.iterdir())


def test_a_missing_mpi_library_gives_the_install_command(tmp_path):
    run = admm_grid(
        "solve", "case33bw-paper", ranks=2, env={"MPI4PY_LIBMPI": str(tmp_path / "absent.so")}, cwd=tmp_path
    )
    assert run.returncode == 2, run.stderr
    assert run.stderr.count("pip install") == 1
    assert "Traceback" not in run.stderr
