"""How a run can end, and the errors that users are meant to see."""

from numbers import Integral
from typing import Literal, TypeAlias

from agents.errors import ConvergenceError as ConvergenceError
from agents.errors import InputError as InputError

Status: TypeAlias = Literal["converged", "iteration_limit", "infeasible", "settled", "stopped"]
"""A run has `settled` if its algorithm came to rest at a plan that it cannot show to be the optimum.

It has `stopped` after the number of iterations that the study asked for, with no test of convergence.
"""
HAS_PLAN = ("converged", "settled", "stopped")


class InfeasibleError(ConvergenceError):
    """What was asked for needs a feasible study."""


def check_count(name: str, given: object, least: int, most: int) -> None:
    if not (isinstance(given, Integral) and least <= int(given) <= most):
        raise InputError(f"{name} is {given!r}, but should be a whole number from {least} to {most:,}.")
