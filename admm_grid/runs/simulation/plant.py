"""The plant: the feeder in operation, with its inverters' local policies, its regulators and its storage."""

from dataclasses import replace

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.control.equilibrium import Equilibrium, SetPoints
from admm_grid.risk.closed_loop import ClosedLoop
from admm_grid.risk.sampling import Purpose, block_size
from admm_grid.runs.simulation.batteries import Batteries
from admm_grid.runs.simulation.measurements import Measurements
from admm_grid.runs.simulation.storage import Storage
from admm_grid.runs.simulation.switch_course import SwitchCourse
from admm_grid.study.study import Study


class Plant:
    """It is given set-points, advances, and returns measurements. It knows nothing of who chose the set-points.

    From step to step it keeps the switches' positions and the stored energy. A plant that is `in_feedback` gets
    set-points that depend on its last measurements. It takes one step at a time, and its columns are then `copies` of
    the feeder, each with a state of its own. Otherwise they are steps that follow each other.
    """

    def __init__(self, study: Study, step_hours: float, in_feedback: bool = False, copies: int = 1) -> None:
        self.loop = study.closed_loop()
        self.storage, self.batteries = Storage(study, step_hours), Batteries(study, step_hours)
        self._first_positions = np.array([switch.position for switch in study.per_unit.switches], dtype=float)
        self._has_controls = study.settings.network.regulators != "frozen"
        self._starts_warm, self._copies = in_feedback or self.loop.acting_switches > 0, copies
        is_sequential = in_feedback or self.storage.exists
        self.batch_size = 1 if is_sequential else block_size(len(self.loop.u_min), Purpose.PLANNING)
        """How many steps it takes at a time. They are solved together."""
        self.reset()

    @property
    def positions(self) -> Array:
        """Of the first copy."""
        return self._positions[:, 0]

    def reset(self) -> None:
        """To the state before the first step."""
        self._positions: Array = self._first_positions[:, None].repeat(self._copies, axis=1)
        self.batteries.reset(self._copies)
        self._has_started = False
        self._last: Equilibrium | None = None

    def settle_switches(self, set_points: SetPoints, pv: Array, load: Complex) -> None:
        """Before the first step, let the switches come to rest from the file's positions. No time passes."""
        if self._has_controls and len(self._positions):
            loop = replace(self.loop, acting_switches=len(self._positions))
            self._positions = loop.operate(set_points, pv[:, None], load[:, None]).flow.positions

    def advance(self, set_points: SetPoints, pv: Array, load: Complex) -> Measurements:
        """`pv` and `load` have a column for each step, or for each copy."""
        steps = pv.shape[1] // self._copies
        if steps > self.batch_size == 1:
            raise ValueError("each step of this plant depends on the last, so it advances one at a time")
        is_set, (given, stored) = set_points.positions is not None, self.batteries.follow(set_points.storage, pv.shape)
        positions = set_points.positions if is_set else self._positions
        set_points = SetPoints(set_points.q, set_points.reference_flow, given, set_points.cap, positions)
        if self.storage.exists:
            rest, discharge = self._with_storage(set_points, pv, load)
            discharge[self.batteries.rows] = given[self.batteries.rows]
            self.storage.advance(discharge[:, 0])
            stored += self.storage.energy[:, None]
        else:
            rest, discharge = self._come_to_rest(self.loop, set_points, pv, load), given

        # The first step only finds where the switches stand.
        course = rest.flow.positions
        before = self._positions if self._has_started or is_set else course[:, : self._copies]
        self._positions, self._has_started = course[:, -self._copies :], True
        self._last = rest if steps == 1 and self._starts_warm else None
        earlier = before if steps == 1 else np.hstack([before, course[:, :-1]])
        return Measurements(self.loop, rest, load, pv, discharge, stored, earlier)

    def _come_to_rest(self, loop: ClosedLoop, set_points: SetPoints, pv: Array, load: Complex) -> Equilibrium:
        if loop.acting_switches and pv.shape[1] > self._copies:
            return SwitchCourse(loop, set_points, pv, load, self.positions).solve()
        return loop.operate(set_points, pv, load, self._last)

    def _with_storage(self, set_points: SetPoints, pv: Array, load: Complex) -> tuple[Equilibrium, Array]:
        """The droop's storage refills from its PV, and gives only what it holds. Returns its discharge too."""
        controls, charge = self.loop.controls, self.storage.charging(pv[:, 0])[:, None]
        most = np.where(controls.inverters.is_battery, controls.inverters.storage, self.storage.available())
        loop = replace(self.loop, controls=replace(controls, inverters=replace(controls.inverters, storage=most)))
        rest = self._come_to_rest(loop, set_points, pv - charge, load)
        # What the rating clips is PV, and is lost; whatever the output has beyond the PV came from storage.
        beyond_pv = rest.response.injection.real - np.maximum(pv, 0.0)
        return rest, np.where(rest.failed, 0.0, beyond_pv).clip(-charge, None)
