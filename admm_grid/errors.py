"""How a run can end, and the errors that users are meant to see."""

from typing import Literal, TypeAlias

Status: TypeAlias = Literal["converged", "iteration_limit", "infeasible"]


class InputError(ValueError):
    """Bad input. The message gives the file, the place, what was found and what would do."""


class ConvergenceError(RuntimeError):
    """A power flow or a control loop found no solution."""
