"""Transformers under a `DiscreteTapControl`: where their taps come to rest, and how they go on from there."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from pandapower.control import DiscreteTapControl

from admm_grid.network.model import BusName, TapChanger
from admm_grid.readers.pandapower.branches import WINDINGS, RatedBranches
from admm_grid.readers.pandapower.checks import column, flag
from admm_grid.readers.pandapower.controllers import SIDES, TapControl
from admm_grid.wording import listed

# No tap changer has as many, and each takes a power flow.
MOST_POSITIONS = 200


class Tap:
    """A control, with its transformer's row as it stands."""

    def __init__(self, net: Any, control: TapControl) -> None:
        self.control, self._row = control, net[control.kind].loc[[control.number]]
        self.position, self.neutral = self._number("tap_pos"), self._number("tap_neutral")
        self.lowest, self.highest = self._number("tap_min"), self._number("tap_max")
        self.percent, self.degrees = self._number("tap_step_percent"), self._number("tap_step_degree", 0.0)
        self.side, self.bus = self._cell("tap_side"), self._cell(f"{control.side}_bus")
        # Networks from before pandapower 3 have no such column.
        self.type = self._cell("tap_changer_type", "Ideal" if self._is("tap_phase_shifter") else "Ratio")

    @property
    def has_table(self) -> bool:
        return self._is("tap_dependency_table")

    def why_idle(self, net: Any, supplied: Sequence[BusName]) -> str | None:
        """Why its control is not run at all."""
        is_live = self._is("in_service") and self.bus in supplied
        is_whole = all(count.is_integer() for count in (self.lowest, self.position, self.highest))
        has_travel = is_whole and self.lowest <= self.position <= self.highest <= self.lowest + MOST_POSITIONS
        has_step = self.type and self.percent and np.isfinite(self.neutral + self.percent)
        has_effect = self.side and (self.has_table or has_step)
        has_band = -np.inf < self.control.v_low < self.control.v_high < np.inf
        causes = {
            "it is out of service, or no source reaches the controlled bus": not is_live,
            "an ext_grid holds the controlled bus": self.bus in net.ext_grid.bus[net.ext_grid.in_service].to_numpy(),
            f"tap_min ≤ tap_pos ≤ tap_max must be whole numbers, at most {MOST_POSITIONS} apart": not has_travel,
            "a tap has no effect without tap_changer_type, tap_side, tap_neutral and tap_step_percent": not has_effect,
            "vm_lower_pu must be below vm_upper_pu, and both finite": not has_band,
        }
        return next((cause for cause, applies in causes.items() if applies), None)

    def why_held(self) -> str | None:
        """Why it is more than a real ratio on one winding, which is what a `TapChanger` moves."""
        causes = {
            "its ratio or impedance comes from a table": self.has_table or self._is("tap_dependent_impedance"),
            "it shifts the phase": self.type == "Ideal" or self.degrees % 180 != 0,
            "it is at the star point": self._is("tap_at_star_point"),
        }
        return next((cause for cause, applies in causes.items() if applies), None)

    def changer(self, branch: int, end_shunt: complex, buses: Sequence[BusName]) -> TapChanger:
        control, step = self.control, self.percent / 100 * (-1 if self.degrees % 360 else 1)
        # pandapower takes a higher ratio to raise the voltage if both or neither of tap and bus are on the hv side.
        is_raising = (self.side == "hv") == (control.side == "hv")
        return TapChanger(
            name=control.transformer,
            branch=branch,
            winding=SIDES[control.kind].index(self.side) + 1,
            position=int(self.position),
            lowest=int(self.lowest),
            highest=int(self.highest),
            ratio=1 + step * (self.position - self.neutral),
            step=step,
            sense=1 if is_raising == (step > 0) else -1,
            bus=buses.index(self.bus),
            v_low=control.v_low,
            v_high=control.v_high,
            level=control.levels[0],
            end_shunt=(end_shunt.real, end_shunt.imag),
        )

    def _number(self, name: str, default: float = np.nan) -> float:
        return float(column(self._row, name, default)[0])

    def _cell(self, name: str, default: str | None = None) -> Any:
        return self._row[name].iloc[0] if name in self._row else default

    def _is(self, name: str) -> bool:
        return bool(flag(self._row, name).iloc[0])


def runnable(net: Any, controls: list[TapControl], supplied: Sequence[BusName]) -> tuple[list[Tap], list[str]]:
    """The taps whose controls can run, and notes on the others."""
    causes = {tap: tap.why_idle(net, supplied) for tap in (Tap(net, control) for control in controls)}
    notes = _notes("The tap control of {} is not run: {}.", causes)
    return [tap for tap, cause in causes.items() if not cause], notes


def add_controller(net: Any, control: TapControl) -> None:
    DiscreteTapControl(
        net, control.number, control.v_low, control.v_high, control.side, control.kind, level=list(control.levels)
    )


def tap_changers(
    net: Any, taps: list[Tap], rated: RatedBranches, buses: Sequence[BusName]
) -> tuple[tuple[TapChanger, ...], list[str]]:
    """Of the taps that can go on moving, and notes on those that cannot."""
    changers, causes, counts = [], {}, Counter(tap.control.transformer for tap in taps)
    for tap in taps:
        branch = np.flatnonzero(rated.row == _branch_row(net, tap))
        if counts[tap.control.transformer] > 1:
            causes[tap] = "it has more than one controller"
        elif cause := tap.why_held():
            causes[tap] = cause
        elif not len(branch):
            causes[tap] = "its tapped winding is cut off or bridged"
        else:
            changers.append(tap.changer(int(branch[0]), complex(rated.end_shunt[branch[0]]), buses))
    notes = _notes("The tap of {} is frozen where its control leaves it at the file's own loads: {}.", causes)
    if len({tap.control.levels for tap in taps}) > 1:
        notes.append(
            "In a study, tap controllers of a lower level act again after those of a higher one; "
            "runpp passes through the levels once."
        )
    return tuple(changers), notes


def _branch_row(net: Any, tap: Tap) -> int:
    """A trafo3w is three branches, which pandapower lists winding by winding."""
    kind, table = tap.control.kind, net[tap.control.kind]
    winding = WINDINGS.index(tap.side) if kind == "trafo3w" else 0
    return int(net._pd2ppc_lookups["branch"][kind][0] + winding * len(table) + table.index.get_loc(tap.control.number))


def _notes(text: str, causes: dict[Tap, Any]) -> list[str]:
    names = defaultdict[str, dict[str, None]](dict)
    for tap, cause in causes.items():
        if cause:
            names[cause][tap.control.transformer] = None
    return [text.format(listed(each, "", "").strip(), cause) for cause, each in names.items()]
