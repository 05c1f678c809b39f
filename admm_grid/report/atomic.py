"""Replace a set of files in a folder all at once, leaving the folder's other files alone.

The files are written to a scratch folder, whose renaming is the one step that commits them. They are
then moved into place. If the process dies while moving them, `read` still sees the whole new set, and the next
`write` finishes the move.
"""

import os
import shutil
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path

_INCOMING = ".admm-grid-incoming"
_OUTDATED = ".outdated"


def write(folder: Path, files: Mapping[str, bytes], outdated: Iterable[str] = ()) -> None:
    """Write `files` and remove the files named in `outdated`."""
    folder.mkdir(parents=True, exist_ok=True)
    _move_in(folder)
    scratch = folder / f".admm-grid-writing-{uuid.uuid4().hex}"
    scratch.mkdir()
    try:
        for name, content in {**files, _OUTDATED: "\n".join(outdated).encode()}.items():
            _store(scratch / name, content)
        scratch.rename(folder / _INCOMING)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    _move_in(folder)


def write_file(path: Path, content: bytes) -> None:
    """One file, whole or not at all. Any number of processes may do this in one folder."""
    scratch = path.with_name(f".admm-grid-writing-{uuid.uuid4().hex}")
    try:
        _store(scratch, content)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def read(folder: Path, name: str) -> bytes:
    try:
        return (folder / _INCOMING / name).read_bytes()
    except FileNotFoundError:
        return (folder / name).read_bytes()


def _store(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _move_in(folder: Path) -> None:
    incoming = folder / _INCOMING
    if not incoming.is_dir():
        return
    listing = incoming / _OUTDATED
    if listing.exists():
        outdated = listing.read_text().splitlines()
        for path in folder.iterdir():
            if path.name in outdated:
                path.unlink()
        listing.unlink()
    for path in list(incoming.iterdir()):
        path.replace(folder / path.name)
    incoming.rmdir()
