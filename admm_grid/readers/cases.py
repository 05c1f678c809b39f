"""Finds a case by its path or bundled name, and reads it."""

import difflib
import os
import re
from pathlib import Path
from typing import Any

from admm_grid.errors import InputError
from admm_grid.network.circuit import Circuit
from admm_grid.network.model import Network
from admm_grid.readers.matpower import read_matpower
from admm_grid.readers.opendss import read_opendss
from admm_grid.readers.pandapower_net import is_pandapower, read_pandapower
from admm_grid.tables.text import read_text

BUNDLED = Path(__file__).parent / "bundled"
SUFFIXES = (".m", ".dss", ".mat")

_OPENDSS_COMMAND = re.compile(r"^[ \t]*(new[ \t]+\S+\.|(redirect|compile)[ \t]+[^\s=])", re.IGNORECASE | re.MULTILINE)


def read_case(case: Any, folder: Path = Path(), for_opf: bool = False) -> Network | Circuit:
    """From a path, a bundled name or a pandapower network."""
    if is_pandapower(case):
        return read_pandapower(case)
    path = find_case(case, folder)
    return _read(path, str(case) if path == BUNDLED / f"{case}{path.suffix}" else str(path), for_opf)


def find_case(case: str | Path, folder: Path = Path()) -> Path:
    """A file (relative to `folder`; its suffix may be left out), or else the bundled case of that name."""
    # The os.path functions answer for any text, where those of Path raise on an unknown user or an overlong name.
    path = folder / os.path.expanduser(case)  # noqa: PTH111
    for file in (path, *(Path(f"{path}{suffix}") for suffix in SUFFIXES), Path(str(path).replace("\\", "/"))):
        if os.path.isfile(file):  # noqa: PTH113
            return file
    bundled = {file.stem: file for file in _case_files(BUNDLED)}
    if str(case) in bundled:
        return bundled[str(case)]
    if os.path.exists(path):  # noqa: PTH110
        return path
    near = difflib.get_close_matches(path.name, [*bundled, *(file.name for file in _case_files(path.parent))], n=1)
    hint = f"Did you mean {near[0]!r}? " if near else ""
    raise InputError(f"{path}: no such file or bundled case. {hint}Bundled cases: {', '.join(bundled)}")


def _read(path: Path, name: str, for_opf: bool) -> Network | Circuit:
    suffix = path.suffix.lower()
    # OpenDSS scripts are often called Master.txt, so another suffix leaves it to the contents.
    is_opendss = suffix == ".dss" or (suffix not in (".m", ".mat") and _OPENDSS_COMMAND.search(read_text(path)))
    if is_opendss and for_opf:
        raise InputError(f"{path}: an OpenDSS feeder has no generator costs; a meshed-grid OPF takes a MATPOWER case")
    return read_opendss(path, name) if is_opendss else read_matpower(path, name, for_opf)


def _case_files(folder: Path) -> list[Path]:
    try:
        return sorted(file for file in folder.iterdir() if file.suffix.lower() in SUFFIXES)
    except (OSError, ValueError):
        return []
