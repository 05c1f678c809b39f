"""A plan as an OpenDSS script, to be run after the feeder's master file."""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from admm_grid.network.circuit import Circuit
from admm_grid.network.connections import Connections
from admm_grid.network.model import Device
from admm_grid.network.settings import InverterSettings
from admm_grid.results.result import InverterRow, Result
from admm_grid.runs.opendss_script import (
    CONSTANT_POWER,
    UnquotableError,
    held_commands,
    in_mode,
    position_commands,
    power_of,
    quoted,
    wiring_of,
)
from admm_grid.study.case import replaced_devices
from admm_grid.study.study import feeder_case

PLAN = "plan.dss"
TITLE = "! The plan of admm-grid, at the forecast. Run this after the feeder's master file."
CONTROL_STEP = ("_SampleControls", "_DoControlActions")


def plan_script(result: Result) -> str:
    try:
        return "\n".join([TITLE, *_commands(result), ""])
    except UnquotableError as error:
        return f"! {PLAN} cannot apply this plan: {error}\n"


def script_notes(result: Result) -> list[str]:
    """Why no script can be written, if none can."""
    try:
        _commands(result)
    except UnquotableError as error:
        return [f"{PLAN} cannot apply this plan: {error}"]
    return []


def _commands(result: Result) -> list[str]:
    circuit = cast(Circuit, result.study.network)
    wires, units = Connections(circuit), result.study.settings.inverter
    replaced = replaced_devices(feeder_case(circuit), units)
    return [
        *in_mode("Snapshot"),
        "New XYCurve.admm_grid_flat NPts=2 XArray=[-1000 1000] YArray=[1 1]",
        *held_commands(circuit, {device.name for device in replaced}),
        *_loads(result, circuit, wires),
        *_inverters(result, circuit, wires, replaced),
        *_switches(result, circuit),
        "Solve",
    ]


def _loads(result: Result, circuit: Circuit, wires: Connections) -> Iterator[str]:
    per_unit, loads = result.study.per_unit, result.study.per_unit.whole().loads
    planned = dict(zip(loads.name, (1000 * per_unit.base_mva * loads.power).tolist(), strict=True))
    given = {
        name: power / 1000
        for name, power in zip(circuit.loads, circuit.load_power, strict=True)
        if name.startswith("load.")
    }
    if not np.allclose([planned[name] for name in given], list(given.values()), rtol=1e-12, atol=0):
        yield from ("! Loads", "Set LoadMult=1 Year=0")
        for name in given:
            yield f"Edit {quoted(name)} {power_of(planned[name])}"
    houses = {unit.bus: unit for unit in result.study.settings.inverter if unit.bus in planned}
    for number, unit in enumerate(houses.values(), 1):
        wiring, power = wiring_of(unit, circuit, wires), power_of(planned[unit.bus])
        yield f"New Load.admm_grid_{number} {wiring} {power} {CONSTANT_POWER} VLowpu=0 Status=Fixed"


def _inverters(result: Result, circuit: Circuit, wires: Connections, replaced: list[Device]) -> Iterator[str]:
    units, devices = result.study.settings.inverter, {device.name: device for device in replaced}
    rebuilt = {each.element for each in circuit.held if each.rebuilt}
    yield "! Inverters"
    for number, (unit, row) in enumerate(zip(units, result.inverters, strict=True), 1):
        device = devices.get(unit.device or "")
        is_editable = device and device.panel_kw and device.name not in rebuilt
        if device and is_editable and unit.rating_mva and wires.modelled(unit) == unit.connection:
            yield _edited(devices.pop(device.name), unit, row, circuit)
        elif kva := 1000 * unit.rating_mva:
            size = f"kVA={kva:.12g} Pmpp={kva:.12g} %CutIn=0 %CutOut=0"
            yield f"New PVSystem.admm_grid_{number} {wiring_of(unit, circuit, wires)} {size} {_output(unit, row, kva)}"
    yield from (f"Disable {quoted(name)}" for name in devices)


def _edited(device: Device, unit: InverterSettings, row: InverterRow, circuit: Circuit) -> str:
    is_resized = not math.isclose(1e6 * unit.rating_mva, circuit.pv_rating[device.number])
    size = f"kVA={1000 * unit.rating_mva:.12g} " if is_resized else ""
    curves = "EffCurve=admm_grid_flat P-TCurve=admm_grid_flat"
    return f"Edit {quoted(device.name)} {size}{curves} {_output(unit, row, cast(float, device.panel_kw))}"


def _output(unit: InverterSettings, row: InverterRow, panel_kw: float) -> str:
    """The irradiance is that of the forecast, and the cap holds at any other."""
    forecast, cap = cast(float, unit.forecast_mw), unit.rating_mva if row.p_limit_mw is None else row.p_limit_mw
    sun = forecast if math.isclose(row.p_mw, min(forecast, cap), rel_tol=1e-9) else row.p_mw
    powers = f"Irradiance={1000 * sun / panel_kw:.12g} %Pmpp={1e5 * cap / panel_kw:.12g} kvar={1000 * row.q_mvar:.12g}"
    return f"{powers} {CONSTANT_POWER}"


def _switches(result: Result, circuit: Circuit) -> Iterator[str]:
    if not circuit.switches:
        return
    yield "! Regulators and switched capacitors"
    is_frozen = result.study.settings.network.regulators != "auto"
    yield f"Set ControlMode={'Off' if is_frozen else 'Static'}"
    yield from position_commands(result.regulators, result.capacitors)
    if not is_frozen and any(tap.reversed is not None for tap in result.regulators):
        yield from _directions(result, circuit)
        yield from position_commands(result.regulators, result.capacitors)


def _directions(result: Result, circuit: Circuit) -> Iterator[str]:
    """OpenDSS has no command for a regulator's direction, so each is made to reverse at once, in one control step.

    With no threshold it follows its power. With one below any power it then turns round, if the plan has it so.
    """
    taps = [tap for tap in result.regulators if tap.reversed is not None]
    turned = [tap for tap in taps if tap.reversed != (cast(float, tap.forward_kw) < 0)]
    yield from ("! The reversible regulators' directions", "_SolveNoControl")
    yield from (f"Edit {_control(tap.name)} RevDelay=-1 RevThreshold=0" for tap in taps)
    yield from CONTROL_STEP
    if turned:
        yield from (f"Edit {_control(tap.name)} RevThreshold=-1e12" for tap in turned)
        yield from CONTROL_STEP
    for switch in circuit.switches:
        if switch.kind == "direction":
            kw = abs(switch.readings[0].band[1] / switch.readings[0].scale) / 1000
            yield f"Edit {_control(switch.name)} RevDelay={switch.delay_up:.12g} RevThreshold={kw:.12g}"


def _control(name: str) -> str:
    return quoted(f"regcontrol.{name}")
