"""`admm-grid simulate`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from admm_grid.cli.exit_codes import ExitCode
from admm_grid.cli.overrides import Assignments, parse_overrides, study_of
from admm_grid.cli.progress import progress_line
from agents.world import current_world

if TYPE_CHECKING:
    from admm_grid.results.simulation import Simulation


def simulate(
    source: Annotated[str, typer.Argument(metavar="STUDY", help="A study with a time series, such as case33bw-week.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder.", show_default="results/<study name>-simulation")
    ] = None,
    assignments: Assignments = None,
    no_plots: Annotated[bool, typer.Option("--no-plots", help="Leave out the figures.")] = False,
) -> None:
    """Run load and PV through the feeder in time, and compare controllers. Also runs under mpiexec -n N."""
    from admm_grid.report.folder import check_record_destination
    from admm_grid.report.records import SIMULATION
    from admm_grid.runs.simulation import run

    world, overrides = current_world(), parse_overrides(assignments or [])
    study = world.from_root(lambda: study_of(source, overrides))
    folder = out or Path("results", f"{study.name}-simulation")
    world.from_root(lambda: check_record_destination(folder, SIMULATION, study.sources))
    names = run.controller_names(study)
    with progress_line(world.rank == 0) as show:
        simulation = run.simulate(
            study,
            on_progress=lambda name, done: show(f"{name}: {done:.0%}", (names.index(name) + done) / len(names)),
        )
    if world.rank == 0:
        _report(simulation, folder, study.sources, plots=not no_plots)


def _report(simulation: "Simulation", folder: Path, inputs: tuple[Path, ...], plots: bool) -> None:
    from admm_grid.cli.simulation_summary import print_simulation
    from admm_grid.report.folder import save_record

    try:
        print_simulation(simulation)
    finally:
        save_record(simulation, folder, plots, inputs)
    print(f"Saved in {folder}", flush=True)
    # An infeasible interval is an event of the day. These two are failures of the computation.
    if failed := [row.controller for row in simulation.controllers if row.has_failed]:
        print(f"error: a dispatch or a power flow did not converge under {', '.join(failed)}", file=sys.stderr)
        raise typer.Exit(ExitCode.NOT_CONVERGED)
