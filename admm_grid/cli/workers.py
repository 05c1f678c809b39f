"""Calls shared out over the ranks of an MPI job, or over this machine's cores."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool

from admm_grid.errors import InputError
from agents.errors import ConvergenceError
from agents.ranks import World


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_all(calls: Sequence[Callable[[], None]], world: World, jobs: int) -> Iterator[None]:
    """Yields whenever this process sees a call end. An error that users are meant to see reaches every rank."""
    if world.size > 1 or min(jobs, len(calls)) <= 1:
        yield from _on_ranks(calls, world)
        return
    pool = ProcessPoolExecutor(min(jobs, len(calls)), multiprocessing.get_context("spawn"), _end_with_parent)
    try:
        for future in as_completed([pool.submit(call) for call in calls]):
            yield future.result()
    except BrokenProcessPool:
        raise RuntimeError("A worker process died, perhaps for lack of memory; try fewer --jobs.") from None
    finally:
        for worker in multiprocessing.active_children():
            worker.terminate()
        pool.shutdown(cancel_futures=True)


def _on_ranks(calls: Sequence[Callable[[], None]], world: World) -> Iterator[None]:
    failure = None
    try:
        for call in calls[world.rank :: world.size]:
            yield call()
    except (InputError, ConvergenceError) as error:
        failure = error
    if first := next(filter(None, world.gather(failure)), None):
        raise first


def _end_with_parent() -> None:
    """A worker whose parent was killed would wait for more calls for ever. Ctrl-C is the parent's to answer."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
