"""The plant: the feeder in operation, with its inverters' local policies, its regulators and its storage."""

from dataclasses import dataclass, replace

import numpy as np

from admm_grid.arrays import Array, Complex, Mask
from admm_grid.control.equilibrium import Equilibrium, SetPoints
from admm_grid.risk.closed_loop import NETWORK_LIMITS
from admm_grid.risk.sampling import Purpose, block_size
from admm_grid.runs.simulation.storage import Storage
from admm_grid.study.study import Study


@dataclass(frozen=True)
class Measurements:
    """Per unit, with one column for each step. What the power flow gives means nothing in a step that `failed`."""

    failed: Mask
    """The steps with no power flow or no equilibrium."""
    outside_limits: Mask
    """The steps that break a voltage or line limit, or that failed."""
    losses: Array
    voltage: Array
    """The magnitude at each of the feeder's buses."""
    load: Complex
    pv: Array
    """What the sun offers each inverter."""
    injection: Complex
    """What each inverter delivers."""
    curtailed: Array
    discharge: Array
    """Of each inverter's storage; negative while it charges."""
    stored: Array
    """At the end of the step, in per-unit hours."""
    switch_moves: Array
    """How many positions each regulator and switched capacitor has moved since the step before."""
    equilibrium: Equilibrium
    """The whole solution, for a controller that linearises it."""


class Plant:
    """It is given set-points, advances, and returns measurements. It knows nothing of who chose the set-points.

    From step to step it keeps the switches' positions and the stored energy. A plant that is `in_feedback` gets
    set-points that depend on its last measurements.
    """

    def __init__(self, study: Study, step_hours: float, in_feedback: bool = False) -> None:
        self.loop = study.closed_loop()
        self.storage = Storage(study, step_hours)
        self.positions: Array = np.array([switch.position for switch in study.per_unit.switches], dtype=float)
        self._voltage_ratio = np.abs(study.per_unit.feeder.ratio)[:, None]
        self._starts_warm = in_feedback or self.loop.acting_switches > 0
        self._steps_are_independent = not (self._starts_warm or self.storage.exists)
        self._last: Equilibrium | None = None

    @property
    def batch_size(self) -> int:
        """How many steps to advance at once. Those that do not depend on each other are solved together."""
        return block_size(len(self.loop.u_min), Purpose.VALIDATION) if self._steps_are_independent else 1

    def settle_switches(self, set_points: SetPoints, pv: Array, load: Complex) -> None:
        """Before the first step, let the switches come to rest from the file's positions. No time passes."""
        if self.loop.acting_switches:
            self.positions = self.loop.operate(set_points, pv[:, None], load[:, None]).flow.positions[:, 0]

    def advance(self, set_points: SetPoints, pv: Array, load: Complex) -> Measurements:
        """One step for each column of `pv` and `load`, all under these set-points."""
        if pv.shape[1] > 1 and not self._steps_are_independent:
            raise ValueError("each step of this plant depends on the last, so it advances one at a time")
        charge = self.storage.charging(pv[:, 0])[:, None]
        rest = self._come_to_rest(set_points, pv - charge, load)
        # What the rating clips is PV, and is lost; whatever the output has beyond the PV came from storage.
        beyond_pv = rest.response.injection.real - np.maximum(pv, 0.0)
        discharge = np.where(rest.failed, 0.0, beyond_pv).clip(-charge, None)
        self.storage.advance(discharge[:, -1])
        measurements = self._measure(rest, pv, load, discharge)
        self.positions = rest.flow.positions[:, -1]
        self._last = rest
        return measurements

    def _come_to_rest(self, set_points: SetPoints, pv: Array, load: Complex) -> Equilibrium:
        """The switches follow their own controls from where they stand, and storage gives only what it holds."""
        inverters = replace(self.loop.controls.inverters, storage=self.storage.available())
        loop = replace(self.loop, controls=replace(self.loop.controls, inverters=inverters))
        earlier = self._last if self._starts_warm else None
        return loop.operate(replace(set_points, positions=self.positions), pv, load, earlier)

    def _measure(self, rest: Equilibrium, pv: Array, load: Complex, discharge: Array) -> Measurements:
        broken = self.loop.violations(rest)
        # The first step only finds where the switches stand.
        before = rest.flow.positions if self._last is None else self.positions[:, None]
        with np.errstate(all="ignore"):
            return Measurements(
                failed=rest.failed,
                outside_limits=np.logical_or.reduce(np.vstack([broken[kind] for kind in NETWORK_LIMITS])),
                losses=rest.flow.losses(),
                voltage=np.sqrt(rest.flow.squared_voltage()) * self._voltage_ratio,
                load=load,
                pv=pv,
                injection=rest.response.injection,
                curtailed=rest.response.curtailed,
                discharge=discharge,
                stored=np.broadcast_to(self.storage.energy[:, None], pv.shape),
                switch_moves=np.abs(rest.flow.positions - before),
                equilibrium=rest,
            )
