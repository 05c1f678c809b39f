"""`--trace`: every message between agents, as a line of JSON."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from admm_grid.errors import InputError
from admm_grid.report.plain import plain
from agents import Message
from agents.ranks import World

_KEYS = ("iteration", "kind", "sender", "receiver", "payload")


@contextmanager
def message_trace(path: Path, world: World) -> Iterator[Callable[[Message], None]]:
    world.from_root(lambda: _start(path))
    # One unbuffered append per line: ranks can share the file, and a crash loses nothing.
    with path.open("ab", buffering=0) as file:

        def record(message: Message) -> None:
            file.write(json.dumps({key: plain(getattr(message, key)) for key in _KEYS}).encode() + b"\n")

        yield record


def _start(path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(b"")
    except OSError as error:
        raise InputError(f"{path}: cannot write the trace: {error.strerror}") from error
