"""Σ VUF², with VUF = |V⁻|/|V⁺| at each three-phase bus (Girigoudar et al., eq. 12)."""

from typing import cast

import numpy as np

from admm_grid.arrays import Array
from admm_grid.dispatch.area import AreaModel, Measured, PhasorModel
from admm_grid.dispatch.objectives.objective import Bases, Objective
from admm_grid.network.hosted import HostedAreas, PhaseAreas
from admm_grid.powerflow.unbalance import sequence_matrices, three_phase_buses


class Unbalance(Objective):
    words, label, column, plot_factor = "the sum of squared VUFs", "Σ VUF² (%²)", "vuf_squared", 100**2
    needs_phases = True

    def __init__(self, bases: Bases) -> None:
        super().__init__(bases)
        self.scale = self.plot_factor

    def pose(self, model: AreaModel) -> None:
        """With the ratio V⁻/V⁺ linearised."""
        phasors = cast(PhasorModel, model)
        voltage, now = phasors.voltage, phasors.now
        positive, negative = sequence_matrices(phasors.nodes, now)
        ratio = (negative @ now) / (positive @ now)
        rows = (negative @ voltage - ratio[:, None] * (positive @ voltage)) / (positive @ now)[:, None]
        rows[:, -1] += ratio
        phasors.minimize_squares(rows)

    def terms(self, hosted: HostedAreas, flow: Measured) -> Array:
        vuf = flow.unbalance()
        by_node = np.zeros((len(hosted.feeder.name), vuf.shape[1]))
        by_node[three_phase_buses(cast(PhaseAreas, hosted).feeder)] = vuf**2
        return hosted.by_agent("bus", by_node, np.add)

    def curvature(self, impedance: Array, three_phase_buses: float) -> Array:
        """A current I moves the voltage by z·I, which gives (z·I/3)² of VUF² at about half the buses."""
        return three_phase_buses * impedance**2 / 9
