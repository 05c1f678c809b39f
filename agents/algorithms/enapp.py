"""Equivalent network approximation (Sadnan and Dubey, arXiv 2012.02473)."""

from typing import ClassVar

import numpy as np

from agents.algorithms.protocol import AreaAgent, Elementwise
from agents.arrays import Array

# Moves shorter than this are solver noise, so their turning round means nothing.
NOISE = 1e-7


class EquivalentNetworks(Elementwise):
    """Each area minimises its own cost, with the area above as a fixed voltage and those below as fixed loads.

    No price crosses a link, so no area learns what it costs the others. They come to rest, but not at the optimum.
    Each fixed value moves by 1/(1 + damping) of the way to the neighbour's. Small areas that answer one another's
    voltage limits overshoot for ever, so 1 + damping is multiplied by 1 + `growth` whenever the move turns round.
    """

    damping = 0.0
    growth = 0.12
    grid: ClassVar = {"growth": (0.0, 0.04, 0.12, 0.4)}

    def start(self, agent: AreaAgent) -> None:
        self.boundary, self.last_change = np.zeros((2, agent.size))
        self.share = np.full(agent.size, 1 / (1 + self.damping))

    def step(self, agent: AreaAgent) -> Array:
        return agent.solve(quadratic=np.where(agent.is_input, np.inf, 0.0), centre=self.boundary)

    def hear(self, agent: AreaAgent, message: Array) -> None:
        change = message - self.boundary
        self.share = np.where(change * self.last_change < -(NOISE**2), self.share / (1 + self.growth), self.share)
        self.boundary = self.boundary + self.share * change
        self.last_change = change
