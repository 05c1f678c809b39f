"""`admm-grid sweep`."""

import sys
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from admm_grid.cli.exit_codes import ExitCode
from admm_grid.cli.overrides import Assignments, parse_axes, parse_overrides
from admm_grid.cli.progress import progress_line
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
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Runs at a time.", show_default="one for each core or rank")
    ] = None,
) -> None:
    """Solve a study for every combination of some keys' values, into one table. Run it again to resume."""
    from admm_grid.cli.workers import run_all, usable_cores
    from admm_grid.report import sweep as stored
    from admm_grid.runs.sweep import sweep_runs

    world, folder = current_world(), out or Path("results", f"{Path(source).stem}-sweep")
    varied, fixed = parse_axes(axes or []), parse_overrides(assignments or [])
    runs = world.from_root(lambda: sweep_runs(source, varied, fixed, samples))
    # Every run is checked before any starts.
    prints = world.from_root(lambda: [run.fingerprint() for run in runs])
    world.from_root(lambda: stored.prepare(folder))
    distinct = dict(zip(prints, runs, strict=True))
    pending = world.from_root(lambda: [key for key in distinct if not stored.stored_row(key, folder)])
    print(f"{len(runs):,} runs, {len(pending):,} to do", flush=True)

    calls = [partial(stored.finish, distinct[key], key, folder) for key in pending]
    with progress_line(world.rank == 0) as show:
        for own, _ in enumerate(run_all(calls, world, jobs or usable_cores()), 1):
            done, about = min(own * world.size, len(calls)), "about " if world.size > 1 else ""
            show(f"{about}{done:,} of {len(calls):,} done", done / len(calls))

    statuses = Counter(row["status"] for row in world.from_root(lambda: stored.write_table(runs, prints, folder)))
    print(", ".join(f"{count:,} {status}" for status, count in statuses.items()))
    print(f"Saved in {folder / stored.TABLE}", flush=True)
    if world.rank == 0 and (failed := statuses.total() - statuses["converged"]):
        print(f"error: {failed:,} of the runs found no answer; the table gives the reasons", file=sys.stderr)
        raise typer.Exit(ExitCode.NOT_CONVERGED if statuses["iteration_limit"] else ExitCode.INFEASIBLE)
