"""`admm-grid compare`."""

from pathlib import Path
from typing import Annotated

import typer

from admm_grid.cli.overrides import Assignments, Jobs, parse_overrides, study_of
from agents.world import current_world


def compare(
    source: Annotated[str, typer.Argument(metavar="STUDY", help="A study file, or a bundled name: case33bw-paper.")],
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--method",
            metavar="NAME",
            help="scaled_admm, atc, app, dual_ascent, enapp, or your own as file.py:Class; repeatable.",
            show_default="all that are built in",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder.", show_default="results/<study name>-comparison")
    ] = None,
    assignments: Assignments = None,
    seeds: Annotated[
        int, typer.Option(metavar="N", help="Repeat each run for so many seeds of links and samples.")
    ] = 1,
    jobs: Jobs = None,
    no_plots: Annotated[bool, typer.Option("--no-plots", help="Leave out the figures.")] = False,
) -> None:
    """Run rival algorithms beside our ADMM and the textbook's, each with its best parameter. Run it again to resume."""
    from admm_grid.cli.comparison_summary import print_comparison
    from admm_grid.cli.workers import finish_all
    from admm_grid.report.folder import check_record_destination, save_record
    from admm_grid.report.records import COMPARISON
    from admm_grid.runs.compare import best_of, method_trials
    from admm_grid.runs.trial import MethodTrial

    world, overrides, trials = current_world(), parse_overrides(assignments or []), list[MethodTrial]()
    names = [word.strip() for given in methods or [] for word in given.split(",") if word.strip()]
    study = world.from_root(lambda: study_of(source, overrides, names))
    folder = out or Path("results", f"{study.name}-comparison")
    world.from_root(lambda: check_record_destination(folder, COMPARISON, study.sources))
    world.from_root(lambda: trials.extend(method_trials(study, names or None, seeds)))
    found = finish_all(trials, folder, world, jobs)
    if world.rank == 0:
        comparison = best_of(study, trials, found)
        try:
            print_comparison(comparison)
        finally:
            save_record(comparison, folder, not no_plots, study.sources)
        print(f"Saved in {folder}", flush=True)
