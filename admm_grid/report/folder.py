"""The result folder: where a result goes, and what it may replace."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from admm_grid.control.policies import Policy
from admm_grid.errors import InputError
from admm_grid.report import atomic
from admm_grid.report.document import (
    INPUTS,
    RESULT,
    VALIDATION,
    json_files,
    read_result,
    read_validation,
    stored_status,
    stores_grid,
    validation_file,
)
from admm_grid.report.figures import (
    FIGURE_FILES,
    GRID_FIGURE_FILES,
    UNBALANCE_FIGURE_FILES,
    VALIDATION_FIGURE_FILES,
    figure_files,
    validation_figure_files,
)
from admm_grid.report.tables import csv_files, table_files
from admm_grid.study.result import Result
from admm_grid.study.study import Study
from admm_grid.study.validation import Validation

FAILED_RUN = "failed-run"


def save_result(result: Result, folder: str | Path, *, plots: bool = True) -> Path:
    """Write a result folder, and return its path.

    A run that failed does not replace one that converged: it goes to the subfolder `failed-run`.
    """
    folder = Path(folder)
    while result.status != "converged" and stored_status(folder) == "converged":
        folder /= FAILED_RUN
    check_destination(folder, result.study)
    files = csv_files(result) | json_files(result)
    # The numbers go first, so that they outlive a failure or a Ctrl-C while drawing.
    with _writing(folder):
        atomic.write(folder, files, outdated=[name for name in _stored_files(folder) if name not in files])
    if plots:
        save_figures(result, folder)
    return folder


def save_validation(result: Result, validation: Validation, folder: Path, *, plots: bool) -> None:
    """Add a validation to the folder of its result, in place of any earlier one."""
    with _writing(folder):
        atomic.write(folder, validation_file(validation), outdated=VALIDATION_FIGURE_FILES)
    if plots:
        _add(folder, validation_figure_files(result, validation))


def load_result(folder: str | Path, *, policies: Mapping[str, Policy] | None = None) -> Result:
    """Read a result folder, given its path or that of its `result.json`.

    A folder holds only the names of your own `policies`; give them again to validate or solve its study.
    """
    result = read_result(result_folder(folder))
    return replace(result, study=replace(result.study, policies=dict(policies or {})))


def result_folder(path: str | Path) -> Path:
    path = Path(path)
    return path.parent if path.name == RESULT and path.is_file() else path


def save_figures(result: Result, folder: Path) -> list[str]:
    """Draw the figures that apply to a result and to its stored validation, and return the names of their files."""
    names = _add(folder, figure_files(result))
    if (folder / VALIDATION).exists():
        names += _add(folder, validation_figure_files(result, read_validation(folder)))
    return names


def _add(folder: Path, files: dict[str, bytes]) -> list[str]:
    with _writing(folder):
        atomic.write(folder, files)
    return list(files)


def check_destination(folder: Path, study: Study) -> None:
    """Refuse a folder that cannot be written, or where a result would replace the user's own files."""
    with _writing(folder):
        nearest = next(path for path in (folder, *folder.parents) if path.exists() or path.is_symlink())
        if not nearest.is_dir():
            raise InputError(f"{folder}: cannot write the result: {nearest} is not a folder")
        tempfile.TemporaryFile(dir=nearest).close()
        stored, needed = _stored_files(folder), _result_files(study.settings.transmission is not None)
        taken = [name for name in needed if name not in stored and (folder / name).exists()]
    if taken:
        held = "a result of another kind, and this one" if stored else "no readable result, and writing one"
        raise InputError(
            f"{folder}: holds {held} would replace {', '.join(taken)}; choose another folder, or move these files"
        )


def _result_files(is_grid: bool) -> list[str]:
    figures = GRID_FIGURE_FILES if is_grid else [*FIGURE_FILES, *UNBALANCE_FIGURE_FILES]
    return [RESULT, INPUTS, *table_files(is_grid), *figures, VALIDATION, *VALIDATION_FIGURE_FILES]


def _stored_files(folder: Path) -> list[str]:
    """The names that belong to the result in a folder. Any other file there is the user's."""
    return [] if stored_status(folder) is None else _result_files(stores_grid(folder))


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{folder}: cannot write the result: {error.strerror}") from error
