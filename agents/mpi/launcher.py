"""Whether a launcher started this process as a rank, judged from its surroundings. MPI need not be loaded."""

import os
import stat
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

ALONE = "ADMM_GRID_ALONE"
# Left by a rank for the processes that it starts, which inherit the launcher's variables.
_TAKEN = "ADMM_GRID_RANK_TAKEN_BY"
# Slurm's own steps, such as the shell of `salloc`, have numbers from here up.
_SPECIAL_STEPS = 0xFFFFFFF0
_LAUNCHERS = ("hydra", "mpiexec", "mpirun", "prte", "orte")


class Launch(NamedTuple):
    family: str
    rank: int
    size: int | None


# What each launcher tells its processes: the rank, and the size if it gives one.
_VARIABLES = (
    ("Open MPI", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI", "PMI_RANK", "PMI_SIZE"),
    ("PMI", "PMI_ID", None),
    ("PMI", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("PMIx", "PMIX_RANK", None),
    ("Slurm", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


def take_rank() -> Launch | None:
    """None for a process that is alone: with no launcher, by request, or as a child of a rank."""
    for family, own, size in _VARIABLES:
        if _number(size or own) is None or (own == "PMI_ID" and "PMI_PORT" not in os.environ):
            continue
        launch = Launch(family, _number(own) or 0, _number(size) if size else None)
        is_asked = os.environ.get(ALONE, "").lower() not in ("", "0", "false", "no")
        if launch.size == 1 or is_asked or _is_slurm_shell() or _lost_its_socket() or _has_rank_above(size or own):
            return None
        os.environ[_TAKEN] = str(os.getpid())
        return launch
    return None


def _number(variable: str) -> int | None:
    return int(value) if (value := os.environ.get(variable, "")).isdecimal() else None


def _is_slurm_shell() -> bool:
    """An interactive shell has a whole step's variables, though nothing runs beside it. An mpiexec there adds more."""
    is_shell = "SLURM_PTY_PORT" in os.environ or (_number("SLURM_STEP_ID") or 0) >= _SPECIAL_STEPS
    return is_shell and not {"OMPI_COMM_WORLD_RANK", "MPI_LOCALRANKID"} & set(os.environ)


def _lost_its_socket() -> bool:
    """MPICH's launcher hands its ranks an open socket, which their children seldom inherit."""
    try:
        return (descriptor := _number("PMI_FD")) is not None and not stat.S_ISSOCK(os.fstat(descriptor).st_mode)
    except OSError:
        return True


def _has_rank_above(variable: str) -> bool:
    """A script that only wraps this program has not taken the rank. One that has loaded MPI, or this package, has."""
    taker = _number(_TAKEN)
    process = os.getppid()
    if not Path("/proc/self/environ").exists():
        return taker not in (None, os.getpid())
    with suppress(OSError):
        while f"\0{variable}=".encode() in b"\0" + Path(f"/proc/{process}/environ").read_bytes():
            name, _, status = Path(f"/proc/{process}/stat").read_text(errors="replace").rpartition(") ")
            if name.partition("(")[2].startswith(_LAUNCHERS):
                break
            if process == taker or b"/libmpi" in Path(f"/proc/{process}/maps").read_bytes():
                return True
            process = int(status.split()[1])
    return False
