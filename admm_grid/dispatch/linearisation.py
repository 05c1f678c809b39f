"""What `SuccessiveModel` asks of a feeder's physics."""

from typing import NamedTuple, Protocol

from admm_grid.arrays import Array, Complex
from admm_grid.dispatch.solver import AreaSolver
from agents.local.problem import LocalProblem


class Progress(NamedTuple):
    """Where a step has led. The last three are by agent."""

    u: Array
    loading: Array
    error: Array
    """Summed, how far the voltages may be from those of the AC network."""
    doubt: Array
    """Summed, how far the cost may be from the optimum, in tolerances times the cost."""
    cost: Array


class Linearisation(Protocol):
    """The physics of one kind of feeder, at a point that moves from answer to answer."""

    injection: Complex
    positions: Array
    is_flat: bool
    """Whether the point is a flat start, and no solution of anything."""
    line_ends: int
    """How many variables of `loading` each rated line has."""

    def scales(self) -> list[Array]:
        """For each hosted agent, the natural penalties of the link to its parent."""

    def problems(self, shift: Array, line_prices: Array, curtails: bool, moves_taps: bool) -> list[LocalProblem] | None:
        """Each area's equations, objective and copies; None if there is no power flow to start from.

        The free variables `q` and `curtailed` make an inverter inject output + shift − curtailed + j·q. The states `u`
        (less 1), `loading` (squared, over twice the rating) and `reading` follow, and `chords` is left undefined.
        """

    def advance(self, solver: AreaSolver, injection: Complex) -> Progress | None:
        """Move to the agents' answer. None if the network has no power flow on the way."""

    def forget(self) -> None:
        """The limits have moved far, so the last steps say nothing of the next."""

    def hold(self, positions: Array) -> None:
        """Put the switches there."""
