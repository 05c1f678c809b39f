"""How a run can end, and the errors that users are meant to see."""

from typing import Literal, TypeAlias

from agents.errors import ConvergenceError as ConvergenceError

Status: TypeAlias = Literal["converged", "iteration_limit", "infeasible"]


class InputError(ValueError):
    """Bad input. The message gives the file, the place, what was found and what would do."""
