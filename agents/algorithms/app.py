"""The auxiliary problem principle, as in PowerModelsADA (Alkhraijah et al., arXiv 2304.00639)."""

from typing import ClassVar

import numpy as np

from agents.algorithms.protocol import AreaAgent, Elementwise
from agents.arrays import Array


class AuxiliaryProblem(Elementwise):
    """x = argmin f(x) + y·x + β/2·‖x − x′‖² + γ·x·(x′ − n′), with x′ and n′ the two ends' last copies.

    Then y ← y + α·(x − n). α is in units of each value's natural scale, and β and γ are multiples of α.
    """

    alpha = 3.0
    beta = 2.0
    gamma = 1.0
    grid: ClassVar = {"alpha": (0.1, 0.3, 1.0, 3.0, 10.0, 30.0)}

    def start(self, agent: AreaAgent) -> None:
        self.gap, self.y = np.zeros((2, agent.size))

    def step(self, agent: AreaAgent) -> Array:
        alpha = self.alpha * agent.scale
        return agent.solve(self.y + self.gamma * alpha * self.gap, self.beta * alpha, agent.copies)

    def hear(self, agent: AreaAgent, message: Array) -> None:
        self.gap = agent.copies - message
        self.y = self.y + self.alpha * agent.scale * self.gap
