"""`admm-grid validate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from admm_grid.errors import InputError
from agents.world import current_world

if TYPE_CHECKING:
    from admm_grid.report.folder import Version
    from admm_grid.results.result import Result
    from admm_grid.results.validation import Validation


def validate(
    path: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")],
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="How many samples.", show_default="40,000, or the held-out rows")
    ] = None,
    distribution: Annotated[
        str | None,
        typer.Option(metavar="D", help="gaussian, student, laplace, logistic or uniform.", show_default="the study's"),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="S", help="Another seed draws other samples.", show_default="the study's")
    ] = None,
    in_sample: Annotated[
        bool, typer.Option("--in-sample", help="Take the samples that the plan was made from.")
    ] = False,
    code: Annotated[
        list[str] | None, typer.Option(metavar="FILE.PY:NAME", help="Your own objective or limit; repeatable.")
    ] = None,
    no_plots: Annotated[bool, typer.Option("--no-plots", help="Leave out the figure.")] = False,
) -> None:
    """Measure how often a result breaks each limit: in the AC network, or a DC plan in the DC one.

    Also runs under mpiexec -n N.
    """
    from admm_grid.report.folder import result_folder
    from admm_grid.runs import validate as run

    world, folder = current_world(), result_folder(path)
    result, version = world.from_root(lambda: _load(folder, code or []))
    measured = run.validate(result, samples, distribution=distribution, seed=seed, in_sample=in_sample)
    if world.rank == 0:
        _report(result, measured, folder, version, plots=not no_plots)


def _load(folder: Path, code: list[str]) -> tuple["Result", "Version"]:
    from admm_grid.report.atomic import steady
    from admm_grid.report.document import RESULT, VALIDATION
    from admm_grid.report.folder import load_result, version_of
    from admm_grid.report.ledger import check_free
    from admm_grid.runs.validate import check_has_set_points
    from admm_grid.study.own_code import CodeFiles

    functions = CodeFiles("function")
    names = list(map(functions.named, code))
    with steady(folder):
        result, version = load_result(folder, objectives=functions, limits=functions), version_of(folder, RESULT)
    solver = result.study.settings.solver
    for given, name in zip(code, names, strict=True):
        if name not in functions or name not in (solver.objective, *solver.limits):
            raise InputError(
                f"--code {given}: expected file.py:name, with the name of this result's objective or limit"
            )
    try:
        check_has_set_points(result)
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
    check_free(folder, RESULT, [VALIDATION])
    return result, version


def _report(result: "Result", validation: "Validation", folder: Path, version: "Version", plots: bool) -> None:
    from admm_grid.cli import printing
    from admm_grid.cli.validation_summary import print_validation
    from admm_grid.report.document import VALIDATION
    from admm_grid.report.folder import save_validation

    try:
        print_validation(result, validation)
        if validation.notes:
            printing.console().print(printing.facts(("Note", note) for note in validation.notes), "")
    finally:
        # A closed pipe, as under `| head`, must not cost the validation.
        save_validation(result, validation, folder, version, plots)
    print(f"Saved in {folder / VALIDATION}", flush=True)
