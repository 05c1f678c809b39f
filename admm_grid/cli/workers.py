"""Runs shared out over the ranks of an MPI job, or over this machine's cores. Only rank 0 touches files."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Protocol, Self

from admm_grid.cli.progress import progress_line
from admm_grid.errors import ConvergenceError, InputError
from admm_grid.report.plain import plain
from admm_grid.report.sweep import store, stored_findings
from agents.mpi.ranks import World

Findings = dict[str, Any]
Batches = Generator[dict[str, Findings], None, None]


class Run(Protocol):
    def fingerprint(self) -> str: ...

    def packed(self) -> Self:
        """With all that it needs of files."""

    def findings(self) -> Findings: ...


def finish_all(runs: Sequence[Run], folder: Path, world: World, jobs: int | None) -> list[Findings]:
    """Do rank 0's runs, but for those that the folder already holds. Rank 0 gets all their findings.

    Each is stored as it ends, so that an interruption loses only those that are under way.
    """
    # This checks every run before any starts.
    prints = world.from_root(lambda: [run.fingerprint() for run in runs])[: len(runs)]
    found = {key: stored_findings(key, folder) for key in prints}
    pending = {key: run for key, run in zip(prints, runs, strict=True) if not found[key]}
    print(f"{len(runs):,} runs, {len(pending):,} to do", flush=True)
    jobs = min(jobs or _usable_cores(), len(pending))
    batches = _in_processes(pending, jobs) if world.size == 1 and jobs > 1 else _on_ranks(pending, world)
    with progress_line(world.rank == 0) as show, closing(batches):
        done = 0
        for batch in batches:
            world.from_root(partial(store, batch, folder))
            found |= plain(batch)
            done += len(batch)
            show(f"{done:,} of {len(pending):,} done", done / max(len(pending), 1))
    return [findings for key in prints if (findings := found[key])]


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_processes(runs: Mapping[str, Run], jobs: int) -> Batches:
    with _ctrl_c_put_off():
        pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _end_with_parent)
    try:
        with _ctrl_c_put_off():
            keys = {pool.submit(run.findings): key for key, run in runs.items()}
        for future in as_completed(keys):
            yield {keys[future]: future.result()}
    except BrokenProcessPool:
        raise ChildProcessError("A worker process died, perhaps for lack of memory; try fewer --jobs.") from None
    finally:
        with _ctrl_c_put_off():
            for worker in multiprocessing.active_children():
                worker.terminate()
            pool.shutdown(cancel_futures=True)


@contextmanager
def _ctrl_c_put_off() -> Iterator[None]:
    """Until the block ends. A worker that starts within it is deaf to Ctrl-C from its first instruction."""
    if threading.current_thread() is not threading.main_thread() or not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # The mask is for the workers, who inherit it. The handler is for a signal that reaches another of our threads.
    pressed: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
        if pressed:
            signal.raise_signal(signal.SIGINT)


def _on_ranks(runs: Mapping[str, Run], world: World) -> Batches:
    """One run for each rank at a time. An error that users are meant to see reaches every rank."""
    left = iter(runs.items())
    while batch := world.from_root(lambda: [(key, run.packed()) for key, run in islice(left, world.size)]):
        own, failure = {}, None
        try:
            own = {key: run.findings() for key, run in batch[world.rank :: world.size]}
        except (InputError, ConvergenceError) as error:
            failure = error
        parts, failures = zip(*world.gather((own, failure)), strict=True)
        yield {key: findings for part in parts for key, findings in part.items()}
        if first := next(filter(None, failures), None):
            raise first


def _end_with_parent() -> None:
    """A worker whose parent was killed would wait for more calls for ever. Ctrl-C is the parent's to answer."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
