"""What every search for a risk level shares: the rate that it aims for, and the bracket that it narrows."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class RateTarget:
    """A violation rate of at most ε, as measured on so many samples."""

    epsilon: float
    samples: int
    band: float = 0.0
    """A search may end at a rate this far below ε."""

    def is_met(self, rate: float) -> bool:
        return rate <= self.epsilon

    def is_reached(self, rate: float) -> bool:
        return self.epsilon - self.band <= rate <= self.epsilon

    def beyond(self, standard_errors: float) -> int:
        """How many samples lie beyond a limit whose rate is this many standard errors above ε."""
        error = math.sqrt(self.epsilon * (1 - self.epsilon) * self.samples)
        return min(max(math.floor(self.epsilon * self.samples + standard_errors * error), 0), self.samples - 1)


@dataclass
class Bracket:
    """The range in which a tuned parameter is known to lie."""

    low: float = -math.inf
    high: float = math.inf

    @property
    def width(self) -> float:
        return self.high - self.low

    def narrow(self, tried: float, is_above: bool) -> None:
        self.low, self.high = (self.low, tried) if is_above else (tried, self.high)
