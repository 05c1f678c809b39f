"""The live progress line."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from agents import Iteration

_LOG_SECONDS = 1.0


@contextmanager
def progress_line(is_shown: bool) -> Iterator[Callable[[str, float | None], None]]:
    """Yields what takes a description and the share done. Logs, and launchers that pipe, get a line each second."""
    console, left = Console(stderr=True, markup=False, highlight=False, quiet=not is_shown), TimeRemainingColumn()
    columns = TextColumn("{task.description}", markup=False), BarColumn(20), left
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        task, due = progress.add_task("", total=None), -math.inf

        def show(description: str, share: float | None) -> None:
            nonlocal due
            progress.update(task, description=description, completed=share, total=None if share is None else 1.0)
            if not console.is_terminal and (now := time.monotonic()) >= due:
                due, state = now + _LOG_SECONDS, progress.tasks[0]
                console.print(description + (f"   {left.render(state)} left" if state.time_remaining else ""))

        yield show


class SolveProgress:
    """The last iteration, and the pass that is under way."""

    def __init__(self, show: Callable[[str, float | None], None]) -> None:
        self._show, self._iterated, self._due = show, "", time.monotonic() + _LOG_SECONDS

    def on_iteration(self, step: Iteration) -> None:
        residuals = f"primal {step.primal_residual:8.2e}   dual {step.dual_residual:8.2e}"
        self._iterated = f"iteration {step.number:5d}   {residuals}   "
        self._show(self._iterated.rstrip(), None)

    def on_pass(self, number: int, kind: str) -> None:
        # The first passes are over at once, unless the feeder is large.
        if self._iterated or time.monotonic() > self._due:
            self._show(f"{self._iterated}pass {number} ({kind})", None)
