"""Which world this process is in: it asks the launcher, and starts MPI only if there is one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

from agents.ranks import World

# What each launcher tells its processes: (rank, size). Bare PMIx gives no size.
LAUNCHER_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
_is_alone = ContextVar("is_alone", default=False)


class LauncherError(RuntimeError):
    """The launcher and the MPI library do not belong together."""


def _launch() -> tuple[int, int | None] | None:
    """The rank and job size that a launcher gave this process, if one started it."""
    for own, size in LAUNCHER_VARIABLES:
        if os.environ.get(size, "").isdigit():
            return int(os.environ.get(own, 0)), int(os.environ[size])
    if "PMIX_RANK" in os.environ:
        return int(os.environ["PMIX_RANK"]), None
    return None


def launcher_rank() -> int:
    """This process's rank according to its launcher, known even when MPI cannot start."""
    launch = _launch()
    return launch[0] if launch else 0


def current_world() -> World:
    """The MPI job that this process belongs to, or the process alone. Without a launcher MPI is never loaded."""
    return World() if _is_alone.get() else _launched_world()


@contextmanager
def alone() -> Iterator[None]:
    """Within this, a rank works by itself, as when each has a run of its own."""
    token = _is_alone.set(True)
    try:
        yield
    finally:
        _is_alone.reset(token)


@cache
def _launched_world() -> World:
    launch = _launch()
    if launch is None or launch[1] == 1:
        return World()
    own, size = launch
    try:
        from agents.mpi import MpiWorld
    except (ImportError, RuntimeError) as error:
        raise LauncherError(
            "An MPI launcher started this process, but no MPI library could be loaded. Load your cluster's MPI "
            "module, or install the `mpi` extra (pip install mpich) and use the mpiexec beside the interpreter."
        ) from error
    world = MpiWorld()
    if size not in (None, world.size) or own >= world.size:
        raise LauncherError(
            f"The launcher started {size or 'several'} processes, but the MPI library ({world.library}) sees "
            f"{world.size}: they belong to different MPIs. Use that library's own mpiexec; with the `mpi` extra it "
            "is beside the Python interpreter."
        )
    return world


def rank() -> int:
    """This process's number in its MPI job, from 0. Without a launcher it is 0, so `rank() == 0` is true just once."""
    return current_world().rank
