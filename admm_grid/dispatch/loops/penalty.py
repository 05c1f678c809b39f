"""The quadratic penalty method (Nocedal and Wright, section 17.1), which keeps the network's limits.

Passing a limit costs weight·excess²/2, so every subproblem has a solution. The weight grows until the limits hold, or
until their multipliers reach a size that no limits within reach have. The plan then passes them least, in squares.
"""

from dataclasses import dataclass

from admm_grid.dispatch.problem import Progress

# With multipliers of about 1, as usual, the first plan then passes its limits by less than the coarsest tolerance.
FIRST_INVERSE_WEIGHT = 1e-4
# The weight grows once the limits are passed by the first share of the tolerance, and aims for the second.
TOO_SOFT, AIM = 10, 30


@dataclass
class Penalty:
    out_of_reach: float
    """The sum of multipliers, in pu of cost per pu of squared voltage, from which limits count as impossible."""
    inverse_weight: float = FIRST_INVERSE_WEIGHT

    def update(self, progress: Progress, tolerance: float) -> None:
        if progress.modelled_violation > tolerance / TOO_SOFT:
            needed = tolerance / (AIM * progress.modelled_violation)
            self.inverse_weight *= max(needed, progress.multipliers / self.out_of_reach)

    def has_failed(self, progress: Progress) -> bool:
        return progress.multipliers > self.out_of_reach / 2
