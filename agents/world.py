"""The processes of a run: this one alone, or the ranks of an MPI job."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

if TYPE_CHECKING:
    from agents.arrays import Array

T = TypeVar("T")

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


class World:
    """A single process. `MpiWorld` overrides what differs between ranks."""

    rank = 0
    size = 1

    def send(self, item: object, rank: int) -> None:
        """Start sending to another rank; `flush` completes it."""
        raise IndexError(f"there is no rank {rank}")

    def receive(self, rank: int) -> Any:
        raise IndexError(f"there is no rank {rank}")

    def flush(self) -> None:
        """Wait until everything sent has left."""

    def swap(self, outgoing: Mapping[int, "Array"]) -> dict[int, "Array"]:
        """Trade one buffer with each of these ranks for one of the same shape."""
        return {}

    def gather(self, item: T) -> list[T]:
        """Every rank's item, on every rank. For the simulator, not for agents."""
        return [item]

    def stack(self, values: "Array") -> "Array":
        """`gather` for arrays of one shape, along a new first axis."""
        return values[None]

    def from_root(self, action: Callable[[], T]) -> T:
        """Run `action` on rank 0, and return its value or raise its exception on every rank."""
        return action()

    def abort(self, code: int) -> NoReturn:
        raise SystemExit(code)

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """End the whole job if this rank raises; the others would wait for it for ever."""
        yield


def _launch() -> tuple[int, int | None] | None:
    """The rank and job size that a launcher gave this process, if one started it."""
    for rank, size in LAUNCHER_VARIABLES:
        if os.environ.get(size, "").isdigit():
            return int(os.environ.get(rank, 0)), int(os.environ[size])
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
    rank, size = launch
    try:
        from agents.mpi import MpiWorld
    except (ImportError, RuntimeError) as error:
        raise LauncherError(
            "An MPI launcher started this process, but no MPI library could be loaded. Load your cluster's MPI "
            "module, or install the `mpi` extra (pip install mpich) and use the mpiexec beside the interpreter."
        ) from error
    world = MpiWorld()
    if size not in (None, world.size) or rank >= world.size:
        raise LauncherError(
            f"The launcher started {size or 'several'} processes, but the MPI library ({world.library}) sees "
            f"{world.size}: they belong to different MPIs. Use that library's own mpiexec; with the `mpi` extra it "
            "is beside the Python interpreter."
        )
    return world
