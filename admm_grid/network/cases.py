"""Finds a case by its path or bundled name, and reads it."""

import difflib
import os
from pathlib import Path

from admm_grid.errors import InputError
from admm_grid.network.matpower import read_matpower
from admm_grid.network.model import Network

BUNDLED = Path(__file__).parent / "bundled"


def read_case(case: str | Path, folder: Path = Path()) -> Network:
    """The network in a file (relative to `folder`; `.m` may be left out), or else the bundled one of that name."""
    # The os.path functions answer for any text, where those of Path raise on an unknown user or an overlong name.
    path = folder / os.path.expanduser(case)  # noqa: PTH111
    for file in (path, Path(f"{path}.m"), Path(str(path).replace("\\", "/"))):
        if os.path.isfile(file):  # noqa: PTH113
            return read_matpower(file, str(file))
    bundled = {file.stem: file for file in sorted(BUNDLED.glob("*.m"))}
    if str(case) in bundled:
        return read_matpower(bundled[str(case)], str(case))
    if os.path.exists(path):  # noqa: PTH110
        return read_matpower(path, str(path))
    near = difflib.get_close_matches(path.name, [*bundled, *_case_files(path.parent)], n=1)
    hint = f"Did you mean {near[0]!r}? " if near else ""
    raise InputError(f"{path}: no such file or bundled case. {hint}Bundled cases: {', '.join(bundled)}")


def _case_files(folder: Path) -> list[str]:
    try:
        return [file.name for file in folder.iterdir() if file.suffix.lower() == ".m"]
    except (OSError, ValueError):
        return []
