"""How the agents iterate."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Accelerations:
    """What our ADMM adds to the textbook's."""

    scaling: bool = True
    """Whether each ρ starts from its natural scale."""
    adaptation: bool = True
    relaxation: float | None = None
    """By default, what suits the links."""
    jumps: bool = True


NO_ACCELERATIONS = Accelerations(scaling=False, adaptation=False, relaxation=1.0, jumps=False)


@dataclass(frozen=True)
class ConsensusOptions:
    penalty: float = 1.0
    """The first ρ; with scaling, as a multiple of the natural scale."""
    accelerations: Accelerations = Accelerations()
    fast_path: bool = True
    use_stale: bool = False
    """Whether an agent steps on with old values when a message is missing, or waits for it."""
