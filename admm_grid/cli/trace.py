"""`--trace`: every message between agents, as a line of JSON."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from admm_grid.errors import InputError
from admm_grid.report.atomic import checksum_of
from admm_grid.report.ledger import record_file, recorded
from admm_grid.report.plain import plain
from agents import Message
from agents.mpi.ranks import World

_KEYS = ("iteration", "kind", "sender", "receiver", "payload", "size_bytes")


@contextmanager
def message_trace(path: Path, world: World) -> Iterator[Callable[[Message], None]]:
    world.from_root(lambda: _start(path))
    # One unbuffered append per line: ranks can share the file, and a crash loses nothing.
    with path.open("ab", buffering=0) as file:

        def record(message: Message) -> None:
            line = json.dumps({key: plain(getattr(message, key)) for key in _KEYS})
            with _writing(path):
                file.write(line.encode() + b"\n")

        yield record
    world.from_root(lambda: _note(path, is_whole=True))


def _start(path: Path) -> None:
    with _writing(path):
        if path.is_file() and not _is_trace(path):
            raise InputError(f"{path}: the trace would replace this file, which you have made or changed; name another")
        path.parent.mkdir(parents=True, exist_ok=True)
        _note(path, is_whole=False)
        path.write_bytes(b"")


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write the trace: {error.strerror}") from error


def _is_trace(path: Path) -> bool:
    """One that was cut short, or that the first release wrote, has no checksum."""
    if recorded(path.parent).get(path.name) not in (None, checksum_of(path)):
        return False
    with path.open("rb") as file:
        return all(line.startswith(b'{"iteration": ') and b'"payload": ' in line for line in file)


def _note(path: Path, is_whole: bool) -> None:
    """A pipe or a terminal needs no record."""
    if not path.is_symlink() and (path.is_file() or not path.exists()):
        record_file(path, is_whole)
