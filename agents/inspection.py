"""What a callback or a trace sees of a run."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from agents.arrays import Array


@dataclass(frozen=True)
class Message:
    """One message from an agent to its neighbour."""

    iteration: int
    kind: str
    """`consensus`, or the name of a pass up or down the tree."""
    sender: Hashable
    receiver: Hashable
    payload: Any
    """Where a pass also carries a few numbers on which all agents base a decision, a pair of the two."""
    size_bytes: int = 0
    """What it is billed."""


@dataclass(frozen=True)
class Record:
    """A figure that the user's own algorithm or hook has noted."""

    iteration: int
    agent: Any
    name: str
    value: float


@dataclass(frozen=True)
class AgentState:
    """One agent after an iteration. All but `variables` are keyed by the neighbour at the link's other end."""

    name: Hashable
    variables: dict[str, "Array"]
    copies: dict[Hashable, "Array"]
    globals: dict[Hashable, "Array"]
    duals: dict[Hashable, "Array"]
    penalties: dict[Hashable, "Array"]


class AgentStates(Mapping[Hashable, AgentState]):
    """The agents of this process by name. A state is copied out when it is asked for."""

    def __init__(self, positions: Mapping[Hashable, int], state: Callable[[int], AgentState]) -> None:
        self._positions = positions
        self._state = state

    def __getitem__(self, name: Hashable) -> AgentState:
        return self._state(self._positions[name])

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._positions)


@dataclass(frozen=True)
class Iteration:
    """One step of all agents."""

    number: int
    round: int
    """How many problems the agents have been given so far."""
    primal_residual: float
    """The largest gap between the two copies of a shared quantity."""
    dual_residual: float
    """The largest move of a global value, weighted up where its penalty has grown."""
    cost: float
    """With `total`, a sum over all agents' own solutions."""
    total: float
    agents: Mapping[Hashable, AgentState] = field(repr=False)
    """Live: read it during the callback."""
    kind: str = "iteration"
    """`jump` for an iteration that starts where a jump has led, and `newton` for a step along the central path."""
