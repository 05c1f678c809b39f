"""Hands files to a process of their own, as OpenDSS takes its process down on some of them.

Starting OpenDSS costs about a second, so the process stays for the next file, and ends with this one.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from admm_grid.errors import InputError
from admm_grid.extras import require_installed
from admm_grid.network.circuit import Circuit

TIME_LIMIT_SECONDS = 300

_lock = threading.Lock()
_workers: dict[int, subprocess.Popen[bytes]] = {}
"""By the id of the process that started it: a fork must not talk to its parent's."""


def read_opendss(path: Path, name: str, switchable: tuple[str, ...] = ()) -> Circuit:
    """The circuit that an OpenDSS script leaves, with its controls settled at its nominal loads."""
    require_installed("opendssdirect", "opendss")
    with _lock, TemporaryDirectory() as scratch:
        try:
            answer = _ask(path, name, switchable, Path(scratch))
        except BaseException:
            _stop_worker()
            raise
    if isinstance(answer, Exception):
        raise answer
    return answer


def _ask(path: Path, name: str, switchable: tuple[str, ...], scratch: Path) -> Circuit | Exception:
    worker = _worker()
    assert worker.stdin
    assert worker.stdout
    place = None
    try:
        pickle.dump((Path.cwd(), path, name, switchable, scratch, TIME_LIMIT_SECONDS), worker.stdin)
        worker.stdin.flush()
        while isinstance(answer := pickle.load(worker.stdout), str):
            place = answer
    except (EOFError, OSError, pickle.UnpicklingError):
        if place is None:
            raise RuntimeError(f"the process for OpenDSS did not start: {worker.args!r}") from None
        raise InputError(
            f"{place}: OpenDSS crashed here, or took more than {TIME_LIMIT_SECONDS} s; "
            "look for an element that lacks its buses or has an impossible number of windings or conductors"
        ) from None
    return answer


def _worker() -> subprocess.Popen[bytes]:
    worker = _workers.get(os.getpid())
    if worker is None or worker.poll() is not None:
        _stop_worker()
        worker = _workers[os.getpid()] = subprocess.Popen(
            [sys.executable, "-P", "-m", "admm_grid.readers.opendss.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        )
    return worker


@atexit.register
def _stop_worker() -> None:
    if worker := _workers.pop(os.getpid(), None):
        # Leaving the block closes the pipes and waits.
        with suppress(OSError), worker:
            worker.kill()
