"""The curves of a file's InvControls as columns of the inverter table, and notes on what those cannot say."""

from collections import defaultdict
from dataclasses import dataclass
from math import sqrt
from typing import Any

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.network.circuit import GROUND, Circuit
from admm_grid.network.curves import HIGHEST_VOLTAGE, MOST_POINTS, Points
from admm_grid.readers.opendss.engine import Engine

CURVES_OF_MODE = {
    "voltvar": ("volt_var",),
    "voltwatt": ("volt_watt",),
    "vv_vw": ("volt_var", "volt_watt"),
    "vv_drc": ("volt_var",),
}
# A leg's nominal voltage over its bus's base: to ground or a neutral, between phases, and across a centre tap.
LEG_VOLTAGES = np.array([1.0, sqrt(3), 2.0])

TAKEN = (
    "The policies volt_var, volt_watt and volt_var_watt take the InvControl's curves at {}, unless the study gives any."
)
NO_POLICY = "No policy follows the InvControl's mode {} at {{}}."
UNUSABLE = (
    f"The InvControl's curve is not taken at {{}}: it needs rising voltages in pu, and at most {MOST_POINTS} points."
)
TWO_CURVES = "Several InvControls give the same kind of curve to {}; the last one's is taken."
OTHER_VOLTAGE = (
    "A study's inverters follow their curves by the mean voltage across their own terminals, but OpenDSS takes "
    "another at {}: that of MonBus or MonVoltageCalc, or to ground."
)
HAS_MEMORY = (
    "A study's curves follow the present voltage alone, without the InvControl's Hysteresis_Offset, "
    "Voltage_CurveX_Ref or RateOfChangeMode at {}."
)
KEEPS_Q = "The policy volt_watt gives no reactive power, while the file keeps that of {}."
OVERSIZED = "A forecast is at most the rating, so PAvailablePU refers to less than the panels give at {}."


@dataclass(frozen=True)
class InvControl:
    mode: str
    volt_var: Array
    """With `volt_watt`, the file's points; none if it names no such curve."""
    volt_watt: Array
    var_base: str
    watt_base: str
    watches_a_bus: bool
    takes_the_mean: bool
    has_memory: bool


def xy_points(engine: Engine, name: str) -> Array:
    """As elements use them: without the curve's shifts and scales. The active element stays so."""
    if not name:
        return np.empty((0, 2))
    element, curves = engine.dss.CktElement.Name(), engine.dss.XYCurves
    curves.Name(name)
    points = np.column_stack([curves.XArray(), curves.YArray()])
    engine.activate(element)
    return points


def extrapolated(points: Array, x: Array) -> Array:
    """OpenDSS continues a curve's first and last lines."""
    xs, ys = points.T
    if len(xs) == 1:
        return np.full_like(x, ys[0])
    line = (np.searchsorted(xs, x) - 1).clip(0, len(xs) - 2)
    slopes = np.diff(ys) / np.where(np.diff(xs), np.diff(xs), np.inf)
    return np.asarray(ys[line] + slopes[line] * (x - xs[line]))


class FileCurves:
    def __init__(self, engine: Engine, circuit: Circuit, voltage: Complex) -> None:
        """`voltage` is OpenDSS's, at the circuit's nodes."""
        self._engine, self._circuit, self._voltage = engine, circuit, np.append(voltage, 0)
        self._controls: dict[str, list[InvControl]] = defaultdict(list)
        self.remarks: dict[str, list[str]] = defaultdict(list)
        """The PV systems that each note is about."""
        for name in engine.dss.Circuit.AllElementNames():
            if name.lower().startswith("invcontrol."):
                engine.activate(name)
                if engine.dss.CktElement.Enabled():
                    control = _active_control(engine)
                    for member in engine.array("derlist"):
                        self._controls[member.lower()].append(control)

    def columns(self, number: int, available_kw: float) -> dict[str, Any]:
        """Of the PV system that is this load of the circuit, and the engine's active element."""
        name, columns, remarks = self._circuit.loads[number], dict[str, Any](), list[str]()
        for control in self._controls[name]:
            if control.mode and control.mode not in ("voltvar", "voltwatt", "vv_vw"):
                remarks.append(NO_POLICY.format(control.mode.upper()))
            for policy in CURVES_OF_MODE.get(control.mode, ()):
                if not (taken := self._curve(number, control, policy)):
                    remarks.append(UNUSABLE)
                    continue
                applies = {
                    TAKEN: True,
                    TWO_CURVES: f"{policy}_curve" in columns,
                    OTHER_VOLTAGE: not self._is_measured_alike(number, control),
                    HAS_MEMORY: control.has_memory,
                    OVERSIZED: taken.get("volt_watt_base") == "available" and available_kw > self._engine.number("kva"),
                }
                remarks += [text for text, holds in applies.items() if holds]
                columns |= taken
        if columns and "volt_var_curve" not in columns and self._circuit.load_power[number].imag:
            remarks.append(KEEPS_Q)
        for text in dict.fromkeys(remarks):
            self.remarks[text].append(name)
        return columns

    def _curve(self, number: int, control: InvControl, policy: str) -> dict[str, Any]:
        """OpenDSS's bases that do not change are shares of the rating."""
        size, kva = self._engine.number, self._engine.number("kva")
        if policy == "volt_var":
            points, is_available = control.volt_var, control.var_base == "varaval"
            limits = -size("kvarmaxabs") / kva, size("kvarmax") / kva
            least, most = (-1.0, 1.0) if is_available else limits
        else:
            points, is_available = control.volt_watt, control.watt_base == "pavailablepu"
            bases = {"pmpppu": size("pmpp"), "pctpmpppu": size("pmpp") * size("%pmpp") / 100}
            least, most = 0.0, bases.get(control.watt_base, kva) / kva
        curve = _converted(points * [self._rated_voltage(number), 1.0], least, most)
        return {f"{policy}_curve": curve, f"{policy}_base": "available" if is_available else "rating"} if curve else {}

    def _rated_voltage(self, number: int) -> float:
        """The PV system's kV, which is 1 pu on its curves, over the nominal voltage of its place."""
        legs = self._circuit.legs
        if not len(own := np.flatnonzero(legs.load == number)):
            return 1.0
        start, end = legs.start[own[0]], legs.end[own[0]]
        directions = np.exp(1j * np.angle(self._voltage[[start, end]]))
        is_live = abs(self._voltage[[start, end]]) > self._circuit.base_voltage[start] / 2
        nominal = LEG_VOLTAGES[abs(LEG_VOLTAGES - abs(np.diff(directions * is_live))).argmin()]
        return float(legs.rated_voltage[own[0]] / (nominal * self._circuit.base_voltage[start]))

    def _is_measured_alike(self, number: int, control: InvControl) -> bool:
        ends = self._circuit.legs.end[self._circuit.legs.load == number]
        return (control.takes_the_mean or len(ends) == 1) and not control.watches_a_bus and all(ends == GROUND)


def _active_control(engine: Engine) -> InvControl:
    def word(key: str) -> str:
        return str(engine.dss.Properties.Value(key)).lower()

    is_filtered = (word("voltage_curvex_ref"), word("rateofchangemode")) != ("rated", "inactive")
    return InvControl(
        mode=word("combimode") or word("mode"),
        volt_var=xy_points(engine, word("vvc_curve1")),
        volt_watt=xy_points(engine, word("voltwatt_curve")),
        var_base=word("refreactivepower"),
        watt_base=word("voltwattyaxis"),
        watches_a_bus=bool(word("monbus")),
        takes_the_mean=word("monvoltagecalc") == "avg",
        has_memory=is_filtered or bool(engine.number("hysteresis_offset")),
    )


def _converted(points: Array, least: float, most: float) -> Points | None:
    """With OpenDSS's shares of -1 and 1 at `least` and `most`, and none beyond an inverter's rating."""
    if not (len(points) and np.isfinite(points).all()):
        return None
    points = points[np.r_[True, np.diff(points, axis=0).any(axis=1)]]
    is_inside = (points[:, 0] > 0) & (points[:, 0] < HIGHEST_VOLTAGE)
    if not is_inside.any() or (np.diff(points[:, 0]) <= 0).any():
        return None
    # The curve bends at its own points, where its base changes with the sign, and where it meets a limit.
    voltages = np.r_[0.0, points[is_inside, 0], HIGHEST_VOLTAGE]
    low, high = -1 / max(-least, 1.0), 1 / max(most, 1.0)
    for level in (low, 0.0, high):
        gap = extrapolated(points, voltages) - level
        crosses = np.flatnonzero(gap[:-1] * gap[1:] < 0)
        voltages = np.union1d(
            voltages, voltages[crosses] - gap[crosses] * np.diff(voltages)[crosses] / np.diff(gap)[crosses]
        )
    voltages = np.unique(voltages.round(12))
    shares = extrapolated(points, voltages).clip(low, high)
    shares = (shares * np.where(shares > 0, most, -least)).round(9) + 0.0
    changes = np.flatnonzero(np.diff(shares))
    needed = slice(changes[0], changes[-1] + 2) if len(changes) else [0, -1]
    curve: Points = np.column_stack([voltages, shares])[needed].tolist()
    return curve if len(curve) <= MOST_POINTS else None
