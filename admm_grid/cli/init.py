"""`admm-grid init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from admm_grid.cli.exit_codes import BY_STATUS


def init(
    case: Annotated[
        str, typer.Argument(metavar="CASE", help="A case file, or a name: ieee13, matpower:case69.")
    ] = "case33bw",
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write; no file is replaced.")] = Path(),
) -> None:
    """Start a study of a case: write a commented study.toml and an inverter table that solve as they are."""
    from admm_grid.cli import printing
    from admm_grid.runs.starter import write_starter

    starter = write_starter(case, out)
    study, *others = (out / name for name in starter.files)
    printing.console().print(printing.facts(starter.facts), "")
    print(f"Wrote {' and '.join(map(str, (study, *others)))}. Next: admm-grid solve {shlex.quote(str(study))}")
    if starter.status != "converged":
        raise typer.Exit(BY_STATUS[starter.status])
