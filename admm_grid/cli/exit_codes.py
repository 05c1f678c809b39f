"""The command's exit codes."""

from enum import IntEnum


class ExitCode(IntEnum):
    DONE = 0
    CRASHED = 1
    BAD_INPUT = 2
    INFEASIBLE = 3
    NOT_CONVERGED = 4
    INTERRUPTED = 130


BY_STATUS = {
    "converged": ExitCode.DONE,
    "infeasible": ExitCode.INFEASIBLE,
    "iteration_limit": ExitCode.NOT_CONVERGED,
    "settled": ExitCode.NOT_CONVERGED,
    "stopped": ExitCode.NOT_CONVERGED,
}
