"""The live progress line."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import ParamSpec

from agents import Iteration

Step = ParamSpec("Step")

_REDRAW_SECONDS = 0.1
_LOG_SECONDS = 1.0


@contextmanager
def progress_line(describe: Callable[Step, str]) -> Iterator[Callable[Step, None]]:
    """Rewrites one line on a terminal. Logs, and launchers that pipe the output, get a new line each second."""
    terminal = sys.stderr.isatty()
    due = -math.inf
    width = 0

    def show(*step: Step.args, **named: Step.kwargs) -> None:
        nonlocal due, width
        if (now := time.monotonic()) < due:
            return
        due = now + (_REDRAW_SECONDS if terminal else _LOG_SECONDS)
        line = describe(*step, **named).ljust(width if terminal else 0)
        width = len(line)
        print(line, end="\r" if terminal else "\n", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if terminal:
            print(" " * width, end="\r", file=sys.stderr, flush=True)


def residuals(step: Iteration) -> str:
    return f"iteration {step.number:5d}   primal {step.primal_residual:8.2e}   dual {step.dual_residual:8.2e}"
