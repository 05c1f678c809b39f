"""What can be measured of the plant. Each quantity is worked out when it is first asked for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from admm_grid.arrays import Array, Complex, Mask
from admm_grid.control.equilibrium import Equilibrium
from admm_grid.powerflow.flow import Terminals
from admm_grid.risk.closed_loop import NETWORK_LIMITS, ClosedLoop


@dataclass
class Measurements:
    """Per unit, with a column for each step or copy. What the power flow gives means nothing in one that `failed`."""

    loop: ClosedLoop
    equilibrium: Equilibrium
    load: Complex
    pv: Array
    """What the sun offers each inverter."""
    discharge: Array
    """Of each inverter's storage or battery; negative while it charges."""
    stored: Array
    """At the end of the step, in per-unit hours."""
    earlier_positions: Array
    """Where the switches stood before each column."""

    @property
    def failed(self) -> Mask:
        """The columns with no power flow or no equilibrium."""
        return self.equilibrium.failed

    @property
    def injection(self) -> Complex:
        """What each inverter delivers."""
        return self.equilibrium.response.injection

    @property
    def curtailed(self) -> Array:
        return self.equilibrium.response.curtailed

    @property
    def positions(self) -> Array:
        return self.equilibrium.flow.positions

    @property
    def switch_moves(self) -> Array:
        return np.abs(self.positions - self.earlier_positions)

    @cached_property
    def broken(self) -> dict[str, Mask]:
        """For each kind of the network's limits, where it is broken. A column that failed breaks them all."""
        broken = self.loop.violations(self.equilibrium)
        return {kind: broken[kind] for kind in NETWORK_LIMITS}

    @property
    def outside_limits(self) -> Mask:
        return np.asarray(np.vstack(list(self.broken.values())).any(axis=0))

    @cached_property
    def losses(self) -> Array:
        return self.equilibrium.flow.losses()

    @cached_property
    def imported(self) -> Array:
        return self.equilibrium.flow.source_power()

    @cached_property
    def voltage(self) -> Array:
        """The magnitude at each of the feeder's buses."""
        return np.sqrt(self.equilibrium.flow.squared_voltage()) * np.abs(self.loop.hosted.feeder.ratio)[:, None]

    @cached_property
    def violation(self) -> Array:
        """How far the worst voltage is beyond its limit."""
        feeder = self.loop.hosted.feeder
        beyond = np.maximum(feeder.v_min[:, None] - self.voltage, self.voltage - feeder.v_max[:, None])
        return beyond[feeder.is_limited].max(axis=0, initial=0.0)

    @cached_property
    def loading(self) -> Array:
        """Of each rated line, as a share of its rating."""
        rating = self.loop.rating[:, None]
        return self.equilibrium.flow.loading() / rating if len(rating) else self.pv[:0]

    @cached_property
    def terminals(self) -> Terminals:
        return self.equilibrium.flow.terminals()
