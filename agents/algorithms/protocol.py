"""What one agent does in one round of a distributed algorithm."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike

from agents.arrays import Array, Mask


class AreaAgent(Protocol):
    """All that an algorithm sees. Each array has an entry for each of the agent's shared values, link by link."""

    name: Hashable
    parent: Hashable | None
    """The neighbour towards the source. The first agent has none."""
    children: list[Hashable]
    rng: np.random.Generator
    """Seeded by `links.seed` and the agent."""
    links: Mapping[Hashable, slice]
    """Where the values that it shares with each neighbour lie. The link to its parent comes first."""
    size: int
    side: Array
    """1 on the links to its children, and −1 on the link to its parent."""
    is_input: Mask
    """The values that the neighbour's area determines: the voltage above, and the flows below."""
    scale: Array
    """A natural size for each quadratic term, from the feeder's impedances. Both ends of a link have the same."""
    copies: Array
    """Its shared values after its last solve. They start at 0, which is a flat start."""
    is_fresh: Mask
    """In `hear`, the values whose message has just arrived. All have, but for silence and `stale` links."""

    def solve(self, linear: ArrayLike = 0.0, quadratic: ArrayLike = 0.0, centre: ArrayLike = 0.0) -> Array:
        """Minimise the area's cost + linear·x + Σ quadratic/2·(x − centre)² within its limits, and return x.

        An infinite quadratic term holds a value at its centre, as far as the limits allow. A matrix M as the
        quadratic term gives (x − centre)ᵀ·M·(x − centre)/2.
        """

    def curvature(self, most: float = 1e6) -> Array:
        """The Hessian of the area's least cost in x, while the limits that are active in the last solve stay so.

        Where x cannot move, it is `most` times the natural scale.
        """

    def sum(self, values: ArrayLike) -> Any:
        """Yield this, for the sum over all agents. It costs a pass up and one down."""

    def maximum(self, values: ArrayLike) -> Any:
        """Likewise, for the largest of each value."""

    def pass_up(self, function: Callable[[dict[Hashable, Any]], Any]) -> Any:
        """Yield this. From the leaves, the function turns the children's messages into one for the parent."""

    def pass_down(self, function: Callable[[Any], Any]) -> Any:
        """Yield this. From the root, the function turns the parent's message into one for all children, or for each."""

    def record(self, name: str, value: float) -> None:
        """Note a figure in the result."""


class Algorithm:
    """Each agent has an instance of its own. Numbers among the class's attributes are its parameters."""

    message_rows: ClassVar[int] = 1
    """How many numbers a message holds for each shared value."""
    grid: ClassVar[Mapping[str, Sequence[float]]] = {}
    """The values of its parameters that `compare` tries."""

    repairs_stale: ClassVar[bool] = False
    """Whether it still finds the optimum when messages are lost for good. If not, such a run gets a note."""

    def start(self, agent: AreaAgent) -> Any:
        """Set up the state."""

    def step(self, agent: AreaAgent) -> Any:
        """Call `agent.solve`, and return the message. Each neighbour gets the entries of its own link.

        It may be an array, an `Encoded` one, or None for silence; or a mapping with one of those for each neighbour.
        """
        raise NotImplementedError("an algorithm needs a method `step`")

    def hear(self, agent: AreaAgent, message: Array) -> Any:
        """Take the neighbours' entries, in the shape of the agent's own."""

    def resume(self, agent: AreaAgent) -> Any:
        """An outer round has changed the area's problem. The state is kept."""


class Elementwise(Algorithm):
    """No shared value looks at another, so on perfect links one instance can serve all the agents of a rank."""
