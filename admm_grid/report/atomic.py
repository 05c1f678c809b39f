"""Replace a set of files in a folder all at once, one command at a time.

The files are written to a scratch folder, whose renaming is the one step that commits them. They are then moved into
place. If the process dies while moving them, the next command that reads or writes the folder finishes the move.

We make no symbolic links, so one under any of our hidden names is somebody else's, and is never followed.
"""

import errno
import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock

_INCOMING, _SCRATCH, _LOCK = ".admm-grid-incoming", ".admm-grid-writing-", ".admm-grid-lock"
_EXPECTED, _OUTDATED = ".expected", ".outdated"
Checksums = dict[str, str | None]


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def is_plain_file(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def checksum_of(path: Path) -> str | None:
    """None if nothing is there. A link, a folder or an unreadable file matches no checksum."""
    if not os.path.lexists(path):
        return None
    with suppress(OSError):
        if is_plain_file(path):
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


def other_names(name: str) -> Iterator[str]:
    """For a file whose own name is taken: inverters.new.csv, inverters.new2.csv and so on."""
    return (f"{Path(name).stem}.new{number if number > 1 else ''}{Path(name).suffix}" for number in count(1))


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The lock ends with its process, however that ends. It may be taken again from within."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        if _lock(folder, stack):
            # Only under the lock is it certain that no command is still writing these.
            for leftover in filter(_is_plain_folder, folder.glob(f"{_SCRATCH}*")):
                shutil.rmtree(leftover, ignore_errors=True)
        _move_in(folder)
        yield


@contextmanager
def steady(folder: Path) -> Iterator[None]:
    """For reading several files of one moment. A folder that is read-only, or that no command has locked, is so."""
    with ExitStack() as stack:
        with suppress(OSError):
            if any(folder.glob(".admm-grid-*")):
                _lock(folder, stack)
                _move_in(folder)
        yield


def write(folder: Path, files: Mapping[str, bytes], expected: Mapping[str, str | None]) -> None:
    """Under the lock, write `files`, and remove the others that are `expected`: each only if it has that checksum."""
    if os.path.lexists(incoming := folder / _INCOMING) and not _is_plain_folder(incoming):
        incoming.rename(_free_path(folder, _INCOMING))
    scratch = folder / f"{_SCRATCH}{uuid.uuid4().hex}"
    scratch.mkdir()
    removed = {name: value for name, value in expected.items() if name not in files}
    try:
        for name, content in {**files, _EXPECTED: json.dumps([expected, removed]).encode()}.items():
            _store(scratch / name, content)
        scratch.rename(incoming)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    _move_in(folder)


def write_file(path: Path, content: bytes) -> None:
    """One file, whole or not at all. Any number of processes may do this in one folder."""
    scratch = path.with_name(f"{_SCRATCH}{uuid.uuid4().hex}")
    try:
        _store(scratch, content)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def read(folder: Path, name: str) -> bytes:
    waiting = folder / _INCOMING / name
    with suppress(FileNotFoundError):
        if _is_plain_folder(waiting.parent) and is_plain_file(waiting):
            return waiting.read_bytes()
    return (folder / name).read_bytes()


def _is_plain_folder(path: Path) -> bool:
    return not path.is_symlink() and path.is_dir()


def _free_path(folder: Path, name: str) -> Path:
    return next(folder / other for other in other_names(name) if not os.path.lexists(folder / other))


def _lock(folder: Path, stack: ExitStack) -> bool:
    """Whether it is held. File systems that have no locks say so by many errors; none is worth a result."""
    path = folder.resolve() / _LOCK
    with suppress(NotImplementedError, OSError):
        if is_plain_file(path) or not os.path.lexists(path):
            stack.enter_context(FileLock(path, is_singleton=True))
            return True
    return False


def _store(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        try:
            os.fsync(file.fileno())
        except OSError as error:
            # Some file systems cannot sync.
            if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP):
                raise


def _move_in(folder: Path) -> None:
    """This may come days after the commit, so what is in the way is looked at again."""
    if not _is_plain_folder(incoming := folder / _INCOMING):
        return
    # Without locks, another command may be making the same moves.
    with suppress(FileNotFoundError):
        waiting = sorted(
            path for path in incoming.iterdir() if is_plain_file(path) and path.name not in (_EXPECTED, _OUTDATED)
        )
        expected, removed = _intentions(folder, [path.name for path in waiting])
        for name, value in removed.items():
            if Path(name).name == name and value and checksum_of(folder / name) == value:
                (folder / name).unlink(missing_ok=True)
        for path in waiting:
            is_free = path.name not in expected or checksum_of(folder / path.name) in (None, expected[path.name])
            with suppress(FileNotFoundError):
                path.replace(folder / path.name if is_free else _free_path(folder, path.name))
        shutil.rmtree(incoming)


def _intentions(folder: Path, waiting: list[str]) -> tuple[Checksums, Checksums]:
    """The files that a commit meant to replace, and those that it meant to remove."""
    listing, first_listing = folder / _INCOMING / _EXPECTED, folder / _INCOMING / _OUTDATED
    if os.path.lexists(listing):
        with suppress(ValueError, TypeError):
            if is_plain_file(listing):
                expected, removed = json.loads(listing.read_bytes())
                return dict(expected), dict(removed)
        # With a damaged list, all that is in the way is kept.
        return dict.fromkeys(waiting), {}
    # The first release listed what it meant to remove, with no checksums. Only a stale validation would mislead.
    is_stale = is_plain_file(first_listing) and b"validation.json" in first_listing.read_bytes()
    removed = {"validation.json": checksum_of(folder / "validation.json")} if is_stale else {}
    return {}, removed
