"""Finds a case by its path or its name, and reads it."""

import difflib
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from admm_grid.errors import InputError
from admm_grid.network.circuit import Circuit
from admm_grid.network.model import Network
from admm_grid.readers.matpower import read_matpower
from admm_grid.readers.opendss import read_opendss
from admm_grid.readers.packaged import PACKAGES, holds_costs, is_packaged, read_packaged
from admm_grid.readers.pandapower import is_pandapower, read_pandapower, read_pandapower_file
from admm_grid.tables.text import read_text

BUNDLED = Path(__file__).parent / "bundled"
SUFFIXES = (".m", ".dss", ".mat")
PANDAPOWER_SUFFIXES = (".json", ".xlsx")
# pandapower's other formats, and the function that loads each.
UNREAD = {".p": "pickle", ".pkl": "pickle", ".pickle": "pickle", ".db": "sqlite", ".sqlite": "sqlite"}

_OPENDSS_COMMAND = re.compile(r"^[ \t]*(new[ \t]+\S+\.|(redirect|compile)[ \t]+[^\s=])", re.IGNORECASE | re.MULTILINE)


def read_case(
    case: Any, folder: Path = Path(), for_opf: bool = False, switchable: Sequence[str] = ()
) -> Network | Circuit:
    """From a path, a bundled or packaged name, or a pandapower network. `switchable` devices need no control."""
    names = tuple(dict.fromkeys(" ".join(name.lower().split()) for name in switchable))
    network = _read_case(case, folder, for_opf, names)
    if names and not network.is_switched:
        raise InputError(f"{network.name}: network.switchable is for OpenDSS and pandapower feeders.")
    return network


def _read_case(case: Any, folder: Path, for_opf: bool, switchable: tuple[str, ...]) -> Network | Circuit:
    if is_pandapower(case):
        return read_pandapower(case, switchable=switchable)
    if is_packaged(case):
        if for_opf and not holds_costs(str(case)):
            raise _no_opf(case)
        return read_packaged(str(case), for_opf, switchable)
    path = find_case(case, folder)
    return _read(path, str(case) if path == BUNDLED / f"{case}{path.suffix}" else str(path), for_opf, switchable)


def find_case(case: str | Path, folder: Path = Path()) -> Path:
    """A file (relative to `folder`; its suffix may be left out), or else the bundled case of that name.

    A path in `BUNDLED` means that a study spells the case by its name, so a packaged name is given a place there.
    """
    if is_packaged(case):
        return BUNDLED / case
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
    _, colon, name = path.name.partition(":")
    known = [*bundled, *(file.name for file in _case_files(path.parent, (*SUFFIXES, *PANDAPOWER_SUFFIXES)))]
    near = difflib.get_close_matches(path.name, [f"{package}:{name}" for package in PACKAGES] if colon else known, n=1)
    hint = f"Did you mean {near[0]!r}? " if near else ""
    raise InputError(
        f"{path}: no such file or bundled case. {hint}Bundled cases: {', '.join(bundled)}. "
        f"Published cases go by names such as matpower:case69, from {', '.join(PACKAGES)}."
    )


def _read(path: Path, name: str, for_opf: bool, switchable: tuple[str, ...]) -> Network | Circuit:
    suffix = path.suffix.lower()
    if kind := UNREAD.get(suffix):
        risk = ", as loading one can run any code. If you trust it, convert it" if kind == "pickle" else ". Convert it"
        raise InputError(
            f"{path}: {kind} files are not read{risk} in Python: import pandapower as pp; "
            f"pp.to_json(pp.from_{kind}({str(path)!r}), {str(path.with_suffix('.json'))!r})"
        )
    if suffix in PANDAPOWER_SUFFIXES:
        if for_opf:
            raise _no_opf(path)
        return read_pandapower_file(path, switchable)
    # OpenDSS scripts are often called Master.txt, so another suffix leaves it to the contents.
    is_opendss = suffix == ".dss" or (suffix not in (".m", ".mat") and _OPENDSS_COMMAND.search(read_text(path)))
    if is_opendss and for_opf:
        raise InputError(f"{path}: an OpenDSS feeder has no generator costs; a meshed-grid OPF takes a MATPOWER case")
    return read_opendss(path, name, switchable) if is_opendss else read_matpower(path, name, for_opf)


def _no_opf(case: object) -> InputError:
    return InputError(f"{case}: a meshed-grid OPF takes a MATPOWER case, not a pandapower network.")


def _case_files(folder: Path, suffixes: tuple[str, ...] = SUFFIXES) -> list[Path]:
    try:
        return sorted(file for file in folder.iterdir() if file.suffix.lower() in suffixes)
    except (OSError, ValueError):
        return []
