"""Dual ascent (Šulc, Backhaus and Chertkov, arXiv 1310.5748)."""

from typing import ClassVar

import numpy as np

from agents.algorithms.protocol import AreaAgent, Elementwise
from agents.arrays import Array


class DualAscent(Elementwise):
    """x = argmin f(x) + y·x, and then y ← y + α·(x − n), with n the neighbour's copy.

    The losses do not curve in the voltages, so those would jump between their limits. A proximal term μ/2·‖x − a‖²
    cures that, and its anchor a moves to the agent's own copies every `period` rounds, so that it leaves no bias.
    μ is `proximal` times each value's natural scale, and α is `step_size` times μ. The ascent needs α < μ.
    """

    step_size = 0.4
    proximal = 4.0
    period = 5
    grid: ClassVar = {"proximal": (0.15, 0.5, 1.5, 4.0, 12.0, 40.0)}

    def start(self, agent: AreaAgent) -> None:
        self.y, self.anchor = np.zeros((2, agent.size))
        self.rounds = 0

    def step(self, agent: AreaAgent) -> Array:
        return agent.solve(self.y, self.proximal * agent.scale, self.anchor)

    def hear(self, agent: AreaAgent, message: Array) -> None:
        self.y = self.y + self.step_size * self.proximal * agent.scale * (agent.copies - message)
        self.rounds += 1
        if self.rounds >= self.period:
            self.anchor = agent.copies
            self.rounds = 0
