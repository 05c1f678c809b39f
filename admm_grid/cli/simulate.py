"""`admm-grid simulate`."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from admm_grid.cli.exit_codes import ExitCode
from admm_grid.cli.overrides import Assignments, parse_overrides
from admm_grid.cli.progress import progress_line
from admm_grid.cli.threads import use_one_blas_thread
from agents.world import current_world

if TYPE_CHECKING:
    from admm_grid.study.simulation.records import Simulation


def simulate(
    source: Annotated[str, typer.Argument(metavar="STUDY", help="A study with a time series, such as case33bw-week.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder.", show_default="results/<study name>-simulation")
    ] = None,
    assignments: Assignments = None,
    no_plots: Annotated[bool, typer.Option("--no-plots", help="Leave out the figures.")] = False,
) -> None:
    """Run load and PV through the feeder in time, and compare controllers. Also runs under mpiexec -n N."""
    use_one_blas_thread()
    from admm_grid.report.folder import check_simulation_destination
    from admm_grid.study.loading import load_study
    from admm_grid.study.simulation import run

    world, overrides = current_world(), parse_overrides(assignments or [])
    study = world.from_root(lambda: load_study(source, overrides))
    folder = out or Path("results", f"{study.name}-simulation")
    world.from_root(lambda: check_simulation_destination(folder))
    with progress_line("{}: {:.0%}".format) if world.rank == 0 else nullcontext() as show:
        simulation = run.simulate(study, on_progress=show)
    if world.rank == 0:
        _report(simulation, folder, plots=not no_plots)


def _report(simulation: "Simulation", folder: Path, plots: bool) -> None:
    from admm_grid.cli.simulation_summary import print_simulation
    from admm_grid.report.folder import save_result

    try:
        print_simulation(simulation)
    finally:
        save_result(simulation, folder, plots=plots)
    print(f"Saved in {folder}", flush=True)
    # An infeasible interval is an event of the day. These two are failures of the computation.
    if failed := [row.controller for row in simulation.controllers if row.unconverged_intervals or row.failed_steps]:
        print(f"error: a dispatch or a power flow did not converge under {', '.join(failed)}", file=sys.stderr)
        raise typer.Exit(ExitCode.NOT_CONVERGED)
