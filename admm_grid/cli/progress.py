"""The live progress line."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from agents import Iteration

_REDRAW_SECONDS = 0.1
_LOG_SECONDS = 1.0


@contextmanager
def progress_line() -> Iterator[Callable[[Iteration], None]]:
    """Rewrites one line on a terminal. Logs, and launchers that pipe the output, get a new line each second."""
    terminal = sys.stderr.isatty()
    due = -math.inf
    width = 0

    def show(step: Iteration) -> None:
        nonlocal due, width
        if (now := time.monotonic()) < due:
            return
        due = now + (_REDRAW_SECONDS if terminal else _LOG_SECONDS)
        line = f"iteration {step.number:5d}   primal {step.primal_residual:8.2e}   dual {step.dual_residual:8.2e}"
        width = len(line)
        print(line, end="\r" if terminal else "\n", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if terminal:
            print(" " * width, end="\r", file=sys.stderr, flush=True)
