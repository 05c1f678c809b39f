"""The result folder: where a result goes, and what it may replace."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from admm_grid.control.policies import Policy
from admm_grid.powerflow.own_function import AreaFunction
from admm_grid.report import atomic
from admm_grid.report.document import (
    INPUTS,
    RESULT,
    VALIDATION,
    json_files,
    read_result,
    read_validation,
    stored_status,
    versioned,
)
from admm_grid.report.figures import (
    FEEDER_FIGURES,
    GRID_FIGURES,
    figure_files,
    file_names,
)
from admm_grid.report.ledger import LEFT_OVER, check_free, recorded, replace_files, writing
from admm_grid.report.plain import plain
from admm_grid.report.records import KINDS, RecordKind
from admm_grid.report.tables import csv_files, table_files
from admm_grid.results.comparison import Comparison
from admm_grid.results.result import Result
from admm_grid.results.simulation import Simulation
from admm_grid.results.validation import Validation
from admm_grid.runs.opendss_plan import PLAN, plan_script
from admm_grid.study.study import Study
from agents.algorithms import Algorithm
from agents.comm.hooks import Hook

FAILED_RUN = "failed-run"
Version = dict[str, str | None]
"""The checksums of the files that a command has read."""


def save_result(result: Result | Simulation | Comparison, folder: str | Path, *, plots: bool = True) -> Path:
    """Write the folder of a result, a simulation or a comparison, and return its path.

    A run that failed does not replace one that converged: it goes to the subfolder `failed-run`. A file that you have
    made or changed is kept, with a note to the logger `admm_grid`.
    """
    folder = Path(folder)
    if not isinstance(result, Result):
        return save_record(result, folder, plots)
    check_destination(folder, result.study)
    files = csv_files(result) | json_files(result)
    if result.status == "converged" and result.study.network.terms.has_script:
        files[PLAN] = plan_script(result).encode()
    try:
        files |= figure_files(result) if plots else {}
    finally:
        # The numbers outlive a failure or a Ctrl-C while drawing.
        folder = _commit(result, folder, files)
    return folder


def _commit(result: Result, folder: Path, files: dict[str, bytes]) -> Path:
    with writing(folder), atomic.locked(folder):
        if result.status != "converged" and stored_status(folder) == "converged":
            return _commit(result, folder / FAILED_RUN, files)
        of_any_result = {*_result_files(is_grid=False), *_result_files(is_grid=True), PLAN}
        outdated = {*_result_files(bool(result.study.settings.transmission)), *(of_any_result & set(recorded(folder)))}
        replace_files(folder, files, outdated, result.study.sources)
    return folder


def save_record(record: Simulation | Comparison, folder: Path, plots: bool, inputs: Iterable[Path] = ()) -> Path:
    check_record_destination(folder, kind := KINDS[type(record)], inputs)
    files = kind.files(record)
    try:
        files |= figure_files(record) if plots else {}
    finally:
        replace_files(folder, files, kind.names, inputs)
    return folder


def check_record_destination(folder: Path, kind: RecordKind, inputs: Iterable[Path]) -> None:
    check_free(folder, kind.main, kind.names, inputs)


def save_validation(result: Result, validation: Validation, folder: Path, version: Version, plots: bool) -> None:
    """Add a validation to the folder of its result, in place of any earlier one."""
    files = {VALIDATION: versioned(plain(validation))}
    try:
        files |= figure_files(result, validation=validation, only="validation") if plots else {}
    finally:
        replace_files(folder, files, file_names(["validation"]), based_on=version)


def version_of(folder: Path, *names: str) -> Version:
    return {name: atomic.checksum_of(folder / name) for name in names}


def load_result(
    folder: str | Path,
    *,
    policies: Mapping[str, Policy] | None = None,
    algorithms: Mapping[str, type[Algorithm]] | None = None,
    objectives: Mapping[str, AreaFunction] | None = None,
    limits: Mapping[str, AreaFunction] | None = None,
    hooks: Mapping[str, type[Hook]] | None = None,
) -> Result:
    """Read a result folder, given its path or that of its `result.json`.

    A folder holds only the names of your own code; give them again to use its study.
    """
    with atomic.steady(path := result_folder(folder)):
        result = read_result(path)
    study = replace(result.study, policies=dict(policies or {}), algorithms=dict(algorithms or {}))
    return replace(result, study=replace(study, objectives=objectives or {}, limits=limits or {}, hooks=hooks or {}))


def result_folder(path: str | Path) -> Path:
    path = Path(path)
    return path.parent if path.name == RESULT and path.is_file() else path


def stored_validation(folder: Path) -> Validation | None:
    """One that the user's changes have kept from being removed is of an earlier result."""
    is_current = recorded(folder).get(VALIDATION) != LEFT_OVER
    return read_validation(folder) if is_current and (folder / VALIDATION).exists() else None


def check_destination(folder: Path, study: Study) -> None:
    names = [name for name in _result_files(study.settings.transmission is not None) if name != VALIDATION]
    check_free(folder, RESULT, [*names, *([PLAN] if study.network.terms.has_script else [])], study.sources)


def _result_files(is_grid: bool) -> list[str]:
    figures = file_names([*(GRID_FIGURES if is_grid else FEEDER_FIGURES), "validation"])
    return [RESULT, INPUTS, *table_files(is_grid), VALIDATION, *figures]
