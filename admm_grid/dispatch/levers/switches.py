"""The regulators' taps, as continuous variables that hold their set voltages. `loops.rounding` makes them whole."""

from dataclasses import replace

import numpy as np

from admm_grid.arrays import Array
from admm_grid.control.dead_bands import BAND_PAD
from admm_grid.dispatch.area import TAP_UNIT, AreaModel, Variables
from admm_grid.dispatch.outcome import Dispatch
from admm_grid.dispatch.parts import Lever, Program
from admm_grid.dispatch.solver import AreaSolver
from admm_grid.network.switches import Switch, directions, reading_rows

# The cost of a reading's distance from its set voltage. It outweighs the losses, but not the limits' penalty.
SET_VOLTAGE_WEIGHT = 50.0
# A slight cost of moving, so that taps in series have one optimum.
MOVE_WEIGHT = 1e-2
# A tap this near to a whole position is on it, and only the solver's rounding says otherwise.
WHOLE = 1e-4


class Switches(Lever):
    is_relaxed = False
    """Otherwise it has no variables."""

    def variables(self, agent: int) -> Variables:
        own = self.hosted.switches[self.hosted.spans["switch"][agent]]
        return Variables(free={"tap": len(own) if self.is_relaxed else 0})

    def pose(self, program: Program) -> None:
        for model in program.models if self.is_relaxed else ():
            own = self.hosted.spans["switch"][model.agent]
            switches, positions = self.hosted.switches[own], program.start.positions[own]
            roles = map(Switch.regulated, switches, directions(switches, positions).tolist())
            for number, (switch, rows, role) in enumerate(zip(switches, reading_rows(switches), roles, strict=True)):
                _pose_tap(model, number, switch, positions[number], rows, role, program.inverse_weight)

    def read(self, solver: AreaSolver, plan: Dispatch) -> Dispatch:
        return replace(plan, positions=read_positions(solver)) if self.is_relaxed else plan


def read_positions(solver: AreaSolver) -> Array:
    aim = TAP_UNIT * solver.values("tap")
    return np.where(np.abs(aim - np.round(aim)) < WHOLE, np.round(aim), aim)


def _pose_tap(
    model: AreaModel, number: int, switch: Switch, position: float, rows: slice, role: str | None, inverse_weight: float
) -> None:
    """A regulator's band is narrowed by half a step, so that it still holds after rounding."""
    problem = model.problem
    tap, readings = problem.variables["tap"][number], problem.variables["reading"][rows]
    problem.pull(tap, MOVE_WEIGHT, position / TAP_UNIT)
    per_step = problem.condense()[0][readings, tap] / TAP_UNIT
    if role is None or not _holds_its_voltage(switch, position, role, model.readings[rows], per_step):
        problem.bound(tap, position / TAP_UNIT, position / TAP_UNIT)
        return
    problem.bound(tap, switch.lowest / TAP_UNIT, switch.highest / TAP_UNIT)
    by_role, (low, high) = dict(zip(switch.roles, readings, strict=True)), switch.roles[role].band
    room = min(0.5 / switch.steps_per_reading + BAND_PAD, (high - low) / 2)
    problem.pull(by_role[role], SET_VOLTAGE_WEIGHT, (low + high) / 2)
    problem.bound(by_role[role], low + room, high - room, inverse_weight)
    if limit := switch.roles.get("override"):
        problem.bound(by_role["override"], -np.inf, limit.band[1] - room, inverse_weight)


def _holds_its_voltage(switch: Switch, position: float, role: str, values: Array, per_step: Array) -> bool:
    """Only a tap, and not one that has run out of travel, or that is fed from the side that it measures."""
    if switch.kind != "tap":
        return False
    row = list(switch.roles).index(role)
    if per_step[row] * switch.steps_per_reading < 0.5 or (role == "reverse" and switch.turns_round):
        return False
    return position < switch.highest if switch.roles[role].centre > values[row] else position > switch.lowest
