"""Finds the files that a script names, as Windows would."""

import os
from pathlib import Path, PureWindowsPath

from admm_grid.errors import InputError


def locate(name: str, folder: Path) -> Path | None:
    """The path with either slash, in any case. An absolute one from another machine is sought by its tail."""
    written = PureWindowsPath(name.strip())
    if not written.anchor:
        return _descend(folder, written.parts)
    parts = written.parts[1:]
    tries = [(Path(written.anchor.replace("\\", "/")), parts)] if os.name == "nt" or not written.drive else []
    tries += [(folder, parts[start:]) for start in range(len(parts))]
    return next(filter(None, (_descend(*attempt) for attempt in tries)), None)


def _descend(folder: Path, parts: tuple[str, ...]) -> Path | None:
    for part in parts:
        # Path.exists raises on an overlong name.
        if not os.path.exists(folder / part):  # noqa: PTH110
            try:
                alike = sorted(entry.name for entry in folder.iterdir() if entry.name.lower() == part.lower())
            except OSError:
                return None
            if not alike:
                return None
            if len(alike) > 1:
                raise InputError(f"{part!r} could be {' or '.join(alike)} in {folder}; write the name exactly")
            part = alike[0]
        folder /= part
    return folder
