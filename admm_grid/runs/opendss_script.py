"""The commands that a plan's OpenDSS script and a replay's have in common."""

import json
import math
from collections.abc import Iterator

from admm_grid.network.circuit import PHASES, Circuit
from admm_grid.network.connections import Connections
from admm_grid.network.held import PV_PROPERTIES, Held
from admm_grid.network.model import first_node
from admm_grid.network.settings import InverterSettings
from admm_grid.readers.opendss.vocabulary import CONTROLS
from admm_grid.results.result import CapacitorRow, RegulatorRow

# In a study, an inverter gives constant power at any voltage.
CONSTANT_POWER = "Model=1 VMinpu=0.01 VMaxpu=10"
QUOTES = ('""', "''", "()", "[]", "{}")


class UnquotableError(ValueError):
    """No quotes of OpenDSS can hold this name."""

    def __init__(self, name: str) -> None:
        super().__init__(f"the name {json.dumps(name)} cannot be written in OpenDSS.")


def in_mode(mode: str) -> list[str]:
    """Setting the mode resets every control that is still enabled, and a relay's reset closes its line."""
    return [*(f"Disable {kind}.*" for kind in CONTROLS), f"Set Mode={mode}"]


def held_commands(circuit: Circuit, replaced: set[str]) -> Iterator[str]:
    held = [each for each in circuit.held if each.element not in replaced]
    if held:
        yield "! Held where the study has them"
    for number, each in enumerate(held, 1):
        name = quoted(each.element)
        if each.control:
            yield f"Disable {quoted(each.control)}"
        if each.taps or each.states:
            key, values = ("Taps", each.taps) if each.taps else ("States", each.states)
            yield f"Edit {name} {key}=[{' '.join(f'{value:.12g}' for value in values)}]"
        for terminal, conductors in enumerate(each.open_conductors, 1):
            yield f"Close {name} {terminal}"
            yield from (f"Open {name} {terminal} {conductor:d}" for conductor in conductors)
        if each.output:
            yield from _held_output(each, number)


def _held_output(held: Held, number: int) -> Iterator[str]:
    name, (kw, kvar) = quoted(held.element), held.output
    kind = held.element.partition(".")[0]
    if kind == "storage":
        yield f"Edit {name} DispMode=External {'State=Idling' if held.is_idle else f'kW={kw:.12g}'} kvar={kvar:.12g}"
    elif kind == "generator" and (kw or kvar):
        model = f" {CONSTANT_POWER}" if held.regulates else ""
        yield f"Edit {name} DispValue=0 Status=Fixed {power_of(complex(kw, kvar))}{model}"
    elif kind == "pvsystem" and not held.rebuilt:
        yield f"Edit {name} kvar={kvar:.12g}"
    else:
        yield f"Disable {name}"
    if held.rebuilt:
        wiring = " ".join(f"{key}={quoted(held.rebuilt[key])}" for key in PV_PROPERTIES)
        output = f"Pmpp=1 Irradiance={kw:.12g} %Pmpp=1e12 %CutIn=0 %CutOut=0 kvar={kvar:.12g}"
        yield f"New PVSystem.admm_grid_held_{number} {wiring} {output}"


def position_commands(taps: list[RegulatorRow], banks: list[CapacitorRow]) -> Iterator[str]:
    for tap in taps:
        yield f"Edit {quoted('transformer.' + tap.transformer)} Wdg={tap.winding} Tap={tap.ratio:.12g}"
    for bank in banks:
        name = quoted(f"capacitor.{bank.capacitor}")
        yield from (f"Edit {name} States=[{int(bank.closed)}]", f"{'Close' if bank.closed else 'Open'} {name} 1")


def wiring_of(unit: InverterSettings, circuit: Circuit, wires: Connections) -> str:
    connection, nodes = wires.modelled(unit), str(unit.bus).split(".")[1:]
    live = sum(int(node) <= PHASES for node in nodes)
    phases = 1 if live == 2 and connection != "split" else live
    kv = circuit.base_voltage[circuit.nodes.index(str(first_node(unit.bus)))] / 1000 * (math.sqrt(3) if live > 1 else 1)
    kind = "delta" if connection == "delta" and phases == PHASES else "wye"
    return f"Phases={phases} Bus1={quoted(str(unit.bus))} Conn={kind} kV={kv:.6g}"


def power_of(kva: complex) -> str:
    return f"kW={kva.real:.12g} kvar={kva.imag:.12g}"


def quoted(name: str) -> str:
    """OpenDSS has no escapes, and takes a word that starts with @ for a variable."""
    for opening, closing in map(tuple, QUOTES):
        if closing not in name and name.isprintable() and not name.startswith("@"):
            return f"{opening}{name}{closing}"
    raise UnquotableError(name)
