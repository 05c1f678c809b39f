"""`admm-grid sweep`."""

import sys
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from admm_grid.cli.exit_codes import ExitCode
from admm_grid.cli.overrides import Assignments, Jobs, parse_axes, parse_overrides, take_code
from agents.world import current_world


def sweep(
    source: Annotated[str, typer.Argument(metavar="STUDY", help="A study file, or a bundled name: case33bw-paper.")],
    axes: Annotated[
        list[str] | None,
        typer.Option("--vary", metavar="TABLE.KEY=VALUES", help="Such as 0.01,0.05 or 1..10; repeatable."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The sweep's folder.", show_default="results/<study name>-sweep")
    ] = None,
    assignments: Assignments = None,
    samples: Annotated[
        int | None, typer.Option("--validate", metavar="N", min=1, help="Validate each run on N fresh samples.")
    ] = None,
    jobs: Jobs = None,
) -> None:
    """Solve a study for every combination of some keys' values, into one table. Run it again to resume."""
    from admm_grid.cli.workers import finish_all
    from admm_grid.report import sweep as stored
    from admm_grid.runs.sweep import SweepRun, sweep_runs

    world, folder = current_world(), out or Path("results", f"{Path(source).stem}-sweep")
    varied, fixed, runs = parse_axes(axes or []), parse_overrides(assignments or []), list[SweepRun]()

    def plan() -> None:
        runs.extend(sweep_runs(source, varied, fixed, samples, take_code(fixed, varied)))
        stored.check_destination(folder)

    world.from_root(plan)
    found = finish_all(runs, folder, world, jobs)
    if world.rank:
        return
    table = stored.write_table(runs, found, folder)
    statuses = Counter(row["status"] for row in found)
    print(", ".join(f"{count:,} {status}" for status, count in statuses.items()))
    for note, count in Counter(note for row in found for note in row.get("notes", ())).items():
        print(f"Note, for {count:,} of the {len(found):,} runs: {note}")
    print(f"Saved in {table}", flush=True)
    if failed := statuses.total() - statuses["converged"]:
        print(f"error: {failed:,} of the runs did not converge; the table gives the reasons", file=sys.stderr)
        raise typer.Exit(ExitCode.INFEASIBLE if failed == statuses["infeasible"] else ExitCode.NOT_CONVERGED)
