"""How the agents iterate, and what goes wrong between them."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Outage:
    """Nothing passes between `agent` and `neighbour`, or any neighbour if that is None, from `start` to `end`."""

    agent: int
    neighbour: int | None
    start: int
    end: float


@dataclass(frozen=True)
class Faults:
    loss: float = 0.0
    max_delay: int = 0
    outages: tuple[Outage, ...] = ()
    seed: int = 0

    def __bool__(self) -> bool:
        return bool(self.loss or self.max_delay or self.outages)

    def blocked_until(self, iteration: int) -> float:
        """The first iteration, from this one on, in which every link can carry a message."""
        free: float = iteration
        for outage in sorted(self.outages, key=lambda outage: outage.start):
            if outage.start <= free <= outage.end:
                free = outage.end + 1
        return math.inf if self.loss == 1 else free

    def cuts(self, iteration: float, one: int, other: int) -> bool:
        """Whether nothing passes between two neighbours."""
        return self.loss == 1 or any(
            outage.start <= iteration <= outage.end and {outage.agent, outage.neighbour} <= {one, other, None}
            for outage in self.outages
        )


@dataclass(frozen=True)
class ConsensusOptions:
    penalty: float | None = None
    """A number gives textbook ADMM with that ρ throughout; None gives self-tuning, over-relaxed ADMM with jumps."""
    fast_path: bool = True
    use_stale: bool = False
    """Whether an agent steps on with old values when a message is missing, or waits for it."""


PERFECT = Faults()
