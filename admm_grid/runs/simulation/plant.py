"""The plant: the feeder in operation, with its inverters' local policies, its regulators and its storage."""

from dataclasses import dataclass, replace

import numpy as np

from admm_grid.arrays import Array, Complex, Mask
from admm_grid.control.equilibrium import Equilibrium, SetPoints
from admm_grid.risk.closed_loop import NETWORK_LIMITS, ClosedLoop
from admm_grid.risk.sampling import Purpose, block_size
from admm_grid.runs.simulation.batteries import Batteries
from admm_grid.runs.simulation.storage import Storage
from admm_grid.runs.simulation.switch_course import SwitchCourse
from admm_grid.study.study import Study


@dataclass(frozen=True)
class Measurements:
    """Per unit, with one column for each step. What the power flow gives means nothing in a step that `failed`."""

    failed: Mask
    """The steps with no power flow or no equilibrium."""
    broken: dict[str, Mask]
    """For each kind of the network's limits, where it is broken. A step that failed breaks them all."""
    losses: Array
    imported: Array
    voltage: Array
    """The magnitude at each of the feeder's buses."""
    loading: Array
    """Of each rated line, as a share of its rating."""
    load: Complex
    pv: Array
    """What the sun offers each inverter."""
    injection: Complex
    """What each inverter delivers."""
    curtailed: Array
    discharge: Array
    """Of each inverter's storage or battery; negative while it charges."""
    stored: Array
    """At the end of the step, in per-unit hours."""
    positions: Array
    switch_moves: Array
    """How many positions each regulator and switched capacitor has moved since the step before."""
    equilibrium: Equilibrium
    """The whole solution, for a controller that linearises it."""

    @property
    def outside_limits(self) -> Mask:
        return np.asarray(np.vstack(list(self.broken.values())).any(axis=0))


class Plant:
    """It is given set-points, advances, and returns measurements. It knows nothing of who chose the set-points.

    From step to step it keeps the switches' positions and the stored energy. A plant that is `in_feedback` gets
    set-points that depend on its last measurements.
    """

    def __init__(self, study: Study, step_hours: float, in_feedback: bool = False) -> None:
        self.loop = study.closed_loop()
        self.storage, self.batteries = Storage(study, step_hours), Batteries(study, step_hours)
        self.positions: Array = np.array([switch.position for switch in study.per_unit.switches], dtype=float)
        self._has_controls = study.settings.network.regulators != "frozen"
        self._voltage_ratio = np.abs(study.per_unit.feeder.ratio)[:, None]
        self._starts_warm = in_feedback or self.loop.acting_switches > 0
        is_sequential = in_feedback or self.storage.exists
        self.batch_size = 1 if is_sequential else block_size(len(self.loop.u_min), Purpose.PLANNING)
        """How many steps it takes at a time. They are solved together."""
        self._has_started = False
        self._last: Equilibrium | None = None

    def settle_switches(self, set_points: SetPoints, pv: Array, load: Complex) -> None:
        """Before the first step, let the switches come to rest from the file's positions. No time passes."""
        if self._has_controls and len(self.positions):
            loop = replace(self.loop, acting_switches=len(self.positions))
            self.positions = loop.operate(set_points, pv[:, None], load[:, None]).flow.positions[:, 0]

    def advance(self, set_points: SetPoints, pv: Array, load: Complex) -> Measurements:
        """A step for each column of `pv` and `load`."""
        if pv.shape[1] > self.batch_size == 1:
            raise ValueError("each step of this plant depends on the last, so it advances one at a time")
        measured = self._solve(set_points, pv, load)
        self.storage.advance(measured.discharge[:, -1])
        self.batteries.energy = measured.stored[self.batteries.rows, -1]
        self.positions, self._has_started = measured.positions[:, -1], True
        self._last = measured.equilibrium if pv.shape[1] == 1 else None
        return replace(measured, stored=measured.stored + self.storage.energy[:, None])

    def _come_to_rest(self, loop: ClosedLoop, set_points: SetPoints, pv: Array, load: Complex) -> Equilibrium:
        if loop.acting_switches and pv.shape[1] > 1:
            return SwitchCourse(loop, set_points, pv, load, self.positions).solve()
        return loop.operate(set_points, pv, load, self._last if self._starts_warm else None)

    def _solve(self, set_points: SetPoints, pv: Array, load: Complex) -> Measurements:
        """Storage and batteries give only what they hold."""
        controls, rows, charge = self.loop.controls, self.batteries.rows, self.storage.charging(pv[:, 0])[:, None]
        given, stored = np.zeros((2, *pv.shape))
        if set_points.storage is not None:
            wanted = np.broadcast_to(set_points.storage.T, pv.T.shape).T
            given[rows], stored[rows] = self.batteries.follow(wanted[rows])
        else:
            stored[rows] = self.batteries.energy[:, None]
        most = np.where(controls.inverters.is_battery, controls.inverters.storage, self.storage.available())
        loop = replace(self.loop, controls=replace(controls, inverters=replace(controls.inverters, storage=most)))
        is_set = set_points.positions is not None
        set_points = replace(set_points, storage=given, positions=set_points.positions if is_set else self.positions)
        rest = self._come_to_rest(loop, set_points, pv - charge, load)

        # What the rating clips is PV, and is lost; whatever the output has beyond the PV came from storage.
        beyond_pv = rest.response.injection.real - np.maximum(pv, 0.0)
        discharge = np.where(rest.failed, 0.0, beyond_pv).clip(-charge, None)
        discharge[rows] = given[rows]
        # The first step only finds where the switches stand.
        before = self.positions[:, None] if self._has_started or is_set else rest.flow.positions[:, :1]
        broken = self.loop.violations(rest)
        with np.errstate(all="ignore"):
            return Measurements(
                failed=rest.failed,
                broken={kind: broken[kind] for kind in NETWORK_LIMITS},
                losses=rest.flow.losses(),
                imported=rest.flow.source_power(),
                voltage=np.sqrt(rest.flow.squared_voltage()) * self._voltage_ratio,
                loading=rest.flow.loading() / self.loop.rating[:, None],
                load=load,
                pv=pv,
                injection=rest.response.injection,
                curtailed=rest.response.curtailed,
                discharge=discharge,
                stored=stored,
                positions=rest.flow.positions,
                switch_moves=np.abs(np.diff(rest.flow.positions, prepend=before)),
                equilibrium=rest,
            )
