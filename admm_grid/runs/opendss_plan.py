"""A plan as an OpenDSS script, to be run after the feeder's master file."""

import json
import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from admm_grid.network.circuit import PHASES, Circuit
from admm_grid.network.connections import Connections
from admm_grid.network.held import PV_PROPERTIES, Held
from admm_grid.network.model import Device, first_node
from admm_grid.network.settings import InverterSettings
from admm_grid.readers.opendss.vocabulary import CONTROLS
from admm_grid.results.result import InverterRow, Result
from admm_grid.study.case import replaced_devices
from admm_grid.study.study import feeder_case

PLAN = "plan.dss"
TITLE = "! The plan of admm-grid, at the forecast. Run this after the feeder's master file."
# Setting the mode resets every control that is still enabled, and a relay's reset closes its line.
HEADER = [
    *(f"Disable {kind}.*" for kind in CONTROLS),
    "Set Mode=Snapshot",
    "New XYCurve.admm_grid_flat NPts=2 XArray=[-1000 1000] YArray=[1 1]",
]
# In a study, an inverter gives constant power at any voltage.
CONSTANT_POWER = "Model=1 VMinpu=0.01 VMaxpu=10"
CONTROL_STEP = ("_SampleControls", "_DoControlActions")
QUOTES = ('""', "''", "()", "[]", "{}")


class _UnquotableError(ValueError):
    """No quotes of OpenDSS can hold this name."""

    def __init__(self, name: str) -> None:
        super().__init__(f"{PLAN} cannot apply this plan: the name {json.dumps(name)} cannot be written in OpenDSS.")


def plan_script(result: Result) -> str:
    try:
        return "\n".join([TITLE, *_commands(result), ""])
    except _UnquotableError as error:
        return f"! {error}\n"


def script_notes(result: Result) -> list[str]:
    """Why no script can be written, if none can."""
    try:
        _commands(result)
    except _UnquotableError as error:
        return [str(error)]
    return []


def _commands(result: Result) -> list[str]:
    circuit = cast(Circuit, result.study.network)
    wires, units = Connections(circuit), result.study.settings.inverter
    replaced = replaced_devices(feeder_case(circuit), units)
    return [
        *HEADER,
        *_held(circuit, {device.name for device in replaced}),
        *_loads(result, circuit, wires),
        *_inverters(result, circuit, wires, replaced),
        *_switches(result, circuit),
        "Solve",
    ]


def _held(circuit: Circuit, replaced: set[str]) -> Iterator[str]:
    held = [each for each in circuit.held if each.element not in replaced]
    if held:
        yield "! Held where the study has them"
    for number, each in enumerate(held, 1):
        name = _quoted(each.element)
        if each.control:
            yield f"Disable {_quoted(each.control)}"
        if each.taps or each.states:
            key, values = ("Taps", each.taps) if each.taps else ("States", each.states)
            yield f"Edit {name} {key}=[{' '.join(f'{value:.12g}' for value in values)}]"
        for terminal, conductors in enumerate(each.open_conductors, 1):
            yield f"Close {name} {terminal}"
            yield from (f"Open {name} {terminal} {conductor:d}" for conductor in conductors)
        if each.output:
            yield from _held_output(each, number)


def _held_output(held: Held, number: int) -> Iterator[str]:
    name, (kw, kvar) = _quoted(held.element), held.output
    kind = held.element.partition(".")[0]
    if kind == "storage":
        yield f"Edit {name} DispMode=External {'State=Idling' if held.is_idle else f'kW={kw:.12g}'} kvar={kvar:.12g}"
    elif kind == "generator" and (kw or kvar):
        model = f" {CONSTANT_POWER}" if held.regulates else ""
        yield f"Edit {name} DispValue=0 Status=Fixed {_power(complex(kw, kvar))}{model}"
    elif kind == "pvsystem" and not held.rebuilt:
        yield f"Edit {name} kvar={kvar:.12g}"
    else:
        yield f"Disable {name}"
    if held.rebuilt:
        wiring = " ".join(f"{key}={_quoted(held.rebuilt[key])}" for key in PV_PROPERTIES)
        output = f"Pmpp=1 Irradiance={kw:.12g} %Pmpp=1e12 %CutIn=0 %CutOut=0 kvar={kvar:.12g}"
        yield f"New PVSystem.admm_grid_held_{number} {wiring} {output}"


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
            yield f"Edit {_quoted(name)} {_power(planned[name])}"
    houses = {unit.bus: unit for unit in result.study.settings.inverter if unit.bus in planned}
    for number, unit in enumerate(houses.values(), 1):
        wiring, power = _wiring(unit, circuit, wires), _power(planned[unit.bus])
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
            yield f"New PVSystem.admm_grid_{number} {_wiring(unit, circuit, wires)} {size} {_output(unit, row, kva)}"
    yield from (f"Disable {_quoted(name)}" for name in devices)


def _edited(device: Device, unit: InverterSettings, row: InverterRow, circuit: Circuit) -> str:
    is_resized = not math.isclose(1e6 * unit.rating_mva, circuit.pv_rating[device.number])
    size = f"kVA={1000 * unit.rating_mva:.12g} " if is_resized else ""
    curves = "EffCurve=admm_grid_flat P-TCurve=admm_grid_flat"
    return f"Edit {_quoted(device.name)} {size}{curves} {_output(unit, row, cast(float, device.panel_kw))}"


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
    yield from _positions(result)
    if not is_frozen and any(tap.reversed is not None for tap in result.regulators):
        yield from _directions(result, circuit)
        yield from _positions(result)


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
    return _quoted(f"regcontrol.{name}")


def _positions(result: Result) -> Iterator[str]:
    for tap in result.regulators:
        yield f"Edit {_quoted('transformer.' + tap.transformer)} Wdg={tap.winding} Tap={tap.ratio:.12g}"
    for bank in result.capacitors:
        name = _quoted(f"capacitor.{bank.capacitor}")
        yield from (f"Edit {name} States=[{int(bank.closed)}]", f"{'Close' if bank.closed else 'Open'} {name} 1")


def _wiring(unit: InverterSettings, circuit: Circuit, wires: Connections) -> str:
    connection, nodes = wires.modelled(unit), str(unit.bus).split(".")[1:]
    live = sum(int(node) <= PHASES for node in nodes)
    phases = 1 if live == 2 and connection != "split" else live
    kv = circuit.base_voltage[circuit.nodes.index(str(first_node(unit.bus)))] / 1000 * (math.sqrt(3) if live > 1 else 1)
    kind = "delta" if connection == "delta" and phases == PHASES else "wye"
    return f"Phases={phases} Bus1={_quoted(str(unit.bus))} Conn={kind} kV={kv:.6g}"


def _power(kva: complex) -> str:
    return f"kW={kva.real:.12g} kvar={kva.imag:.12g}"


def _quoted(name: str) -> str:
    """OpenDSS has no escapes, and takes a word that starts with @ for a variable."""
    for opening, closing in map(tuple, QUOTES):
        if closing not in name and name.isprintable() and not name.startswith("@"):
            return f"{opening}{name}{closing}"
    raise _UnquotableError(name)
