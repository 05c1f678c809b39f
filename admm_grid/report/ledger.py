"""Whose files are whose. A folder records what the commands wrote there, and they replace nothing else."""

import json
import logging
import re
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path

from admm_grid.errors import InputError
from admm_grid.report import atomic
from admm_grid.report.unrecorded import recognised
from admm_grid.wording import listed

LEDGER = ".admm-grid-files.json"
LEFT_OVER = "left over"
"""In place of the checksum of a file that would have been removed, if it were not the user's."""
_log = logging.getLogger("admm_grid")


def save_files(folder: str | Path, files: Mapping[str, bytes]) -> None:
    """Write files by name, all or none. One that is in the way is kept, unless it is as an earlier call left it."""
    replace_files(Path(folder), files)


def replace_files(
    folder: Path,
    files: Mapping[str, bytes],
    outdated: Collection[str] = (),
    inputs: Iterable[Path] = (),
    based_on: Mapping[str, str | None] | None = None,
) -> list[str]:
    """Write `files` and remove the `outdated` ones. Returns the names that the files got.

    A study's `inputs` are the user's, whoever wrote them. The files that these are `based_on` must still be there.
    """
    with writing(folder), atomic.locked(folder):
        if any(atomic.checksum_of(folder / name) != value for name, value in (based_on or {}).items()):
            raise InputError(f"{folder}: another command has replaced its result meanwhile; run this one again")
        record, known = recorded(folder), {*files, *outdated}
        ours = _unchanged(
            folder, {name: record.pop(name) for name in list(record) if _first_name(name) in known}, inputs
        )
        kept = sorted(name for name in known - set(ours) if atomic.checksum_of(folder / name) is not None)
        _refuse(folder, [name for name in kept if name in files and _is_main(name)], "")

        def is_free(name: str) -> bool:
            return name in ours or atomic.checksum_of(folder / name) is None

        names = {name: next(filter(is_free, chain([name], atomic.other_names(name)))) for name in files}
        placed = {names[name]: content for name, content in files.items()}
        record |= {name: atomic.checksum(content) for name, content in placed.items()}
        record |= dict.fromkeys(set(kept) - set(files), LEFT_OVER)
        atomic.write(folder, placed | {LEDGER: _encoded(record)}, dict.fromkeys(placed) | ours)
    for name in kept:
        instead = f" The new one is {names[name]}." if name in names else ""
        _log.warning(
            "note: %s is your own, or you have changed it or use it as input, so it is kept.%s", folder / name, instead
        )
    return list(placed)


def check_free(folder: Path, main: str, needed: Collection[str], inputs: Iterable[Path] = ()) -> None:
    """Before a run, refuse a folder that cannot be written, or where the user's files would be in the way.

    Beside an earlier run's `main` file, most of them can be written around.
    """
    with writing(folder):
        nearest = next(path for path in (folder, *folder.parents) if path.exists() or path.is_symlink())
        if not nearest.is_dir():
            raise InputError(f"{folder}: cannot write the result: {nearest} is not a folder")
        tempfile.TemporaryFile(dir=nearest).close()
        with atomic.steady(folder):
            record = recorded(folder)
            ours = _unchanged(folder, {name: record[name] for name in needed if name in record}, inputs)
            taken = [name for name in needed if name not in ours and atomic.checksum_of(folder / name) is not None]
    if main not in record and not (folder / main).is_dir():
        _refuse(folder, taken, "holds no readable result, and ")
    _refuse(folder, list(filter(_is_main, taken)), "")


def recorded(folder: Path) -> dict[str, str]:
    """The checksum that each file had when a command wrote it."""
    with suppress(OSError, ValueError, AttributeError):
        if atomic.is_plain_file(folder / LEDGER):
            record = json.loads((folder / LEDGER).read_bytes())
            return {name: str(value) for name, value in record.items() if Path(name).name == name}
    return recognised(folder)


def record_file(path: Path, is_whole: bool) -> None:
    """For a file that is written bit by bit: it is in the record only while it is whole."""
    with atomic.locked(path.parent):
        record = recorded(path.parent)
        record.pop(path.name, None)
        record |= {path.name: atomic.checksum_of(path) or ""} if is_whole else {}
        atomic.write_file(path.parent / LEDGER, _encoded(record))


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{folder}: cannot write the result: {error.strerror}") from error


def _unchanged(folder: Path, record: Mapping[str, str], inputs: Iterable[Path]) -> dict[str, str | None]:
    in_use = {path.resolve() for path in inputs}
    return {
        name: value
        for name, value in record.items()
        if atomic.checksum_of(folder / name) == value and (folder / name).resolve() not in in_use
    }


def _is_main(name: str) -> bool:
    """Other commands look for these by name, so they cannot go under another."""
    return name.endswith(".json")


def _first_name(name: str) -> str:
    return re.sub(r"\.new\d*(?=\.\w+$)", "", name)


def _refuse(folder: Path, taken: list[str], why: str) -> None:
    if taken:
        names = listed(taken, "", "").strip()
        raise InputError(
            f"{folder}: {why}writing here would replace {names}, which you have made or changed; choose another "
            "folder, or move those files"
        )


def _encoded(record: Mapping[str, str]) -> bytes:
    return json.dumps(record, indent=1, sort_keys=True).encode()
