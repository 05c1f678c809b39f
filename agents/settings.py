"""How the agents iterate."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ConsensusOptions:
    penalty: float | None = None
    """A number gives textbook ADMM with that ρ throughout; None gives self-tuning, over-relaxed ADMM with jumps."""
    fast_path: bool = True
    use_stale: bool = False
    """Whether an agent steps on with old values when a message is missing, or waits for it."""
