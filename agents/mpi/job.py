"""The ranks of an MPI job."""

import atexit
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NoReturn, TypeVar

import numpy as np
from mpi4py import MPI

from agents.arrays import Array
from agents.errors import InputError
from agents.mpi.ranks import World

T = TypeVar("T")

PASS_TAG = 1
SWAP_TAG = 2
# The launcher drops output that it has not yet forwarded when a job aborts.
OUTPUT_GRACE_SECONDS = 0.1
# How often a rank that has ended looks for the others.
IDLE_SECONDS = 0.002
END = "the end of its program"


def _give_way() -> None:
    """MPI libraries spin while they wait, which starves the working ranks when there are more ranks than cores."""
    if hasattr(os, "sched_yield"):
        os.sched_yield()


def _wait(requests: list[MPI.Request]) -> None:
    while not MPI.Request.Testall(requests):
        _give_way()


class MpiWorld(World):
    def __init__(self, comm: MPI.Comm | None = None) -> None:
        # A communicator of our own keeps clear of any messages of the user's program.
        self._comm = comm or MPI.COMM_WORLD.Dup()
        self._smaller: dict[int, World | None] = {}
        self._sending: list[MPI.Request] = []
        self.rank = self._comm.Get_rank()
        self.size = self._comm.Get_size()
        self._has_parted = False

    def send(self, item: object, rank: int) -> None:
        self._sending.append(self._comm.isend(item, rank, PASS_TAG))

    def receive(self, rank: int) -> Any:
        while not self._comm.Iprobe(rank, PASS_TAG):
            _give_way()
        return self._comm.recv(source=rank, tag=PASS_TAG)

    def flush(self) -> None:
        _wait(self._sending)
        self._sending.clear()

    def swap(self, outgoing: Mapping[int, Array]) -> dict[int, Array]:
        incoming = {rank: np.empty_like(buffer) for rank, buffer in outgoing.items()}
        _wait(
            [self._comm.Irecv(buffer, rank, SWAP_TAG) for rank, buffer in incoming.items()]
            + [self._comm.Isend(buffer, rank, SWAP_TAG) for rank, buffer in outgoing.items()]
        )
        return incoming

    def gather(self, item: T) -> list[T]:
        _wait([self._comm.Ibarrier()])
        return self._comm.allgather(item)

    def stack(self, values: Array) -> Array:
        values = np.ascontiguousarray(values, dtype=float)
        stacked = np.empty((self.size, *values.shape))
        _wait([self._comm.Iallgather(values, stacked)])
        return stacked

    def from_root(self, action: Callable[[], T]) -> T:
        value = None
        error = None
        if self.rank == 0:
            try:
                value = action()
            except Exception as raised:
                error = raised
        shared_value, shared_error = self.gather((value, error))[0]
        if shared_error is not None:
            raise error or shared_error
        return shared_value  # type: ignore[return-value]

    def meet(self, call: str, fingerprint: Callable[[], object]) -> None:
        if self._has_parted:
            raise InputError(f"{call} needs every rank, but one has already ended.")
        calls = self.gather((call, fingerprint()))
        if (other := next((rank for rank, theirs in enumerate(calls) if theirs != calls[0]), None)) is None:
            return
        self._has_parted = any(theirs[0] == END for theirs in calls)
        first = calls[0][0]
        second = calls[other][0]
        found = f"ranks 0 and {other} gave {call} different studies or arguments"
        if first != second:
            found = f"rank 0 has reached {first}, and rank {other} {second}"
        raise InputError(
            f"The ranks work on one run together, but {found}. To give each rank its own, put the call inside "
            "`with admm_grid.alone():`, or give the command --alone."
        )

    def part(self) -> None:
        """At the program's end. A rank that still waits to `meet` this one learns that it will not come."""
        if not (self._has_parted or MPI.Is_finalized()):
            # A rank that has finished early should leave its core to the others.
            arrival = self._comm.Ibarrier()
            while not arrival.Test():
                time.sleep(IDLE_SECONDS)
            self._comm.allgather((END, None))

    def first(self, count: int) -> World | None:
        if count >= self.size:
            return self
        if count not in self._smaller:
            comm = self._comm.Split(0 if self.rank < count else MPI.UNDEFINED)
            self._smaller[count] = MpiWorld(comm) if comm else None
        return self._smaller[count]

    def abort(self, code: int) -> NoReturn:
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(OUTPUT_GRACE_SECONDS)
        MPI.COMM_WORLD.Abort(code)
        os._exit(code)

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            self.abort(130)
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            self.abort(2)
        except BaseException:
            print(f"Rank {self.rank} failed:\n{traceback.format_exc()}", file=sys.stderr, end="")
            self.abort(1)


def join_job() -> MpiWorld:
    if not MPI.Is_initialized():
        MPI.Init_thread()
    world = MpiWorld()
    process = os.getpid()
    atexit.register(lambda: world.part() if os.getpid() == process else None)
    return world
