"""How the agents iterate, and what goes wrong between them."""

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


@dataclass(frozen=True)
class ConsensusOptions:
    penalty: float | None = None
    """A number gives textbook ADMM with that ρ throughout; None gives self-tuning, over-relaxed ADMM."""
    fast_path: bool = True
    faults: Faults = Faults()
    use_stale: bool = False
    """Whether an agent steps on with old values when a message is missing, or waits for it."""
