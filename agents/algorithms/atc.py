"""Analytical target cascading, as in PowerModelsADA (Alkhraijah et al., arXiv 2304.00639)."""

from typing import ClassVar

import numpy as np

from agents.algorithms.protocol import AreaAgent, Elementwise
from agents.arrays import Array


class TargetCascading(Elementwise):
    """x = argmin f(x) + y·(x − t) + ‖β·(x − t)‖², with the target t the mean of the two copies.

    Then y ← y + 2β²·(x − t), and β ← α·β up to its most. β² is in units of each value's natural scale.
    """

    alpha = 1.05
    beta = 1.0
    beta_max = 2.0
    grid: ClassVar = {"beta_max": (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)}

    def start(self, agent: AreaAgent) -> None:
        self.target, self.y = np.zeros((2, agent.size))
        self.resume(agent)

    def resume(self, agent: AreaAgent) -> None:
        self.weight = min(self.beta, self.beta_max)

    def step(self, agent: AreaAgent) -> Array:
        return agent.solve(self.y, 2 * self.weight**2 * agent.scale, self.target)

    def hear(self, agent: AreaAgent, message: Array) -> None:
        self.target = (agent.copies + message) / 2
        self.y = self.y + 2 * self.weight**2 * agent.scale * (agent.copies - self.target)
        self.weight = min(self.alpha * self.weight, self.beta_max)
