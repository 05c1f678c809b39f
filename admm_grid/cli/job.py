"""One command as a job of one or many processes: who prints, and how a failure ends them all."""

import io
import os
import sys
import tempfile
import time
import traceback
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import typer

from admm_grid.cli.app import ON_RANKS, app
from admm_grid.cli.exit_codes import ExitCode
from admm_grid.cli.streams import Forgiving
from admm_grid.errors import ConvergenceError, InfeasibleError, InputError
from agents.mpi.ranks import World
from agents.world import LAUNCH, LauncherError, alone, current_world

_GRACE_SECONDS = 1.0
"""Some launchers kill a job at the first failed exit; without MPI, only a pause lets the first rank speak."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    # Ranks already fill the cores. The libraries read these as they load, so this must come before NumPy.
    os.environ.update(
        {f"{library}_THREADS": "1" for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM")}
    )
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # A stream that was closed before the start is None.
    output, errors = Forgiving(sys.stdout or io.StringIO()), Forgiving(sys.stderr or io.StringIO())
    with redirect_stdout(output), redirect_stderr(errors):
        code = _as_launched(list(sys.argv[1:] if arguments is None else arguments))
        output.flush()
        # Whoever closes a pipe, as `head` does, has read enough.
        if output.failure and not isinstance(output.failure, BrokenPipeError):
            print(f"error: cannot write to standard output: {output.failure.strerror}", file=sys.stderr)
    return code or (ExitCode.CRASHED if output.failure else ExitCode.DONE)


def _as_launched(words: list[str]) -> int:
    if "--alone" not in words:
        if words[:1] and words[0] in ON_RANKS and not {"-h", "--help"} & set(words):
            return _in_world(words)
        # The other commands need no MPI, so the first rank does them. Slurm's tasks may each have their own.
        if LAUNCH and LAUNCH.rank and LAUNCH.family != "Slurm":
            return ExitCode.DONE
    with alone():
        return _in_world([word for word in words if word != "--alone"])


def _in_world(arguments: list[str]) -> int:
    try:
        world = current_world()
    except LauncherError as error:
        if LAUNCH and LAUNCH.rank == 0:
            print(f"error: {error}", file=sys.stderr)
        else:
            time.sleep(_GRACE_SECONDS)
        return ExitCode.BAD_INPUT

    try:
        with redirect_stdout(sys.stdout if world.rank == 0 else io.StringIO()):
            code = _run(arguments, world)
    except KeyboardInterrupt:
        code = ExitCode.INTERRUPTED
    except OSError as error:
        print(f"error: {_in_words(error)}", file=sys.stderr)
        code = ExitCode.CRASHED
    except Exception:
        traceback.print_exc()
        code = ExitCode.CRASHED

    if code == ExitCode.INTERRUPTED and world.rank == 0:
        print("interrupted", file=sys.stderr)
    # These two can strike one rank alone, and the others would wait for it for ever.
    if code in (ExitCode.CRASHED, ExitCode.INTERRUPTED) and world.size > 1:
        world.abort(code)
    return code


def _in_words(error: OSError) -> str:
    """What the machine lacks is no fault of the program, so a traceback would tell the user nothing."""
    try:
        Path.cwd()
    except FileNotFoundError:
        return "the working directory no longer exists; change to another."
    cause = f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error)
    try:
        tempfile.TemporaryFile().close()
    except OSError:
        return f"{cause}. Set TMPDIR to a folder that can be written."
    return cause


def _run(arguments: list[str], world: World) -> int:
    """Errors that users are meant to see reach every rank alike, so the first speaks for all."""
    try:
        world.meet("the command", lambda: arguments)
        return app(arguments or ["--help"], prog_name="admm-grid", standalone_mode=False) or ExitCode.DONE
    except typer.TyperException as error:
        message, code = f"{error.format_message()}\nTry 'admm-grid --help'.", ExitCode.BAD_INPUT
    except InputError as error:
        message, code = str(error), ExitCode.BAD_INPUT
    except ConvergenceError as error:
        message, code = (
            str(error),
            ExitCode.INFEASIBLE if isinstance(error, InfeasibleError) else ExitCode.NOT_CONVERGED,
        )
    if world.rank == 0:
        print(f"error: {message}", file=sys.stderr, flush=True)
    return code
