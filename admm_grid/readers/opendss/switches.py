"""RegControls and CapControls, as the switches that they move."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from admm_grid.arrays import Index, Mask
from admm_grid.errors import InputError
from admm_grid.network.held import Held
from admm_grid.network.switches import Meter, Reading, Switch
from admm_grid.readers.opendss.branches import Branch, read_branch
from admm_grid.readers.opendss.capacitors import bank_switch, read_capacitor
from admm_grid.readers.opendss.controls import Control, UnmodelledError
from admm_grid.readers.opendss.engine import Engine
from admm_grid.readers.opendss.held import held_by
from admm_grid.readers.opendss.regulators import read_regulator, tap_switch
from admm_grid.wording import listed, suggestion

WHOLE_MATRIX = 2
"""OpenDSS's number for building every element's admittance again. `BuildY` leaves an open capacitor's as it was."""


class Switching(NamedTuple):
    switches: list[Switch]
    frozen: list[Held]
    notes: list[str]


def read_switches(
    engine: Engine, names: list[str], switchable: Sequence[str], branches: list[Branch], numbering: Index
) -> Switching:
    """Those of these controls, and the `switchable` devices. A switched capacitor's branch is read again, closed."""
    numbered = {branch.name: (number, branch) for number, branch in enumerate(branches)}
    switches, frozen, reasons, notes = list[Switch](), list[Held](), defaultdict(list), []
    if names and engine.dss.Solution.ControlMode() < 0:
        notes.append("The regulators and capacitors stay as the file sets them: its ControlMode is Off.")
        frozen, names = [held_by(engine, name) for name in names], []
    for name in names:
        read = read_regulator if name.startswith("regcontrol.") else read_capacitor
        try:
            own = read(Control(engine, name, numbered, numbering))
            if any(other.element == own[0].element for other in switches):
                raise UnmodelledError("another control on the same device")
            switches += own
        except UnmodelledError as what:
            frozen.append(held_by(engine, name))
            reasons[f"Frozen where OpenDSS leaves it, as it has {what}"].append(name)
    controlled = {switch.device for switch in switches}
    switches += [_switchable(engine, name, numbered) for name in switchable if name not in controlled]
    if open_banks := [switch for switch in switches if switch.kind == "capacitor" and not switch.position]:
        for switch in open_banks:
            engine.dss.Capacitors.Name(switch.device.partition(".")[2])
            engine.dss.Capacitors.Close()
        engine.dss.Solution.BuildYMatrix(WHOLE_MATRIX, False)
        for switch in open_banks:
            branches[switch.element] = read_branch(engine, switch.device, numbering)
    notes += [f"{text}: {listed(each, 'control', 'controls')}." for text, each in reasons.items()]
    return Switching(switches, frozen, notes)


def _switchable(engine: Engine, name: str, numbered: dict[str, tuple[int, Branch]]) -> Switch:
    """A transformer's tap is that of its second winding."""
    where = f"{engine.name}: network.switchable names '{name}'"
    known = [each for each in numbered if each.startswith(("capacitor.", "transformer."))]
    if name not in known:
        near = [each for each in known if each.partition(".")[2] == name] or known[:200] or ["capacitor.NAME"]
        hint = f"did you mean '{near[0]}'?" if len(near) == 1 else suggestion(name, near)
        raise InputError(f"{where}, which is no capacitor or transformer in service; {hint}")
    try:
        if name.startswith("capacitor."):
            return bank_switch(engine.dss, *numbered[name])
        return tap_switch(engine.dss, *numbered[name], tapped=2, sense=1)
    except UnmodelledError as what:
        raise InputError(f"{where}, which a plan cannot set, as it has {what}.") from None


def energised_switches(switches: Sequence[Switch], renumbered: Index, live: Mask) -> tuple[Switch, ...]:
    """Those whose nodes all have a voltage, under the nodes' new numbers."""

    def moved(reading: Reading) -> Reading:
        meters = (Meter(int(renumbered[m.node]), int(renumbered[m.against]), m.element) for m in reading.meters)
        return replace(reading, meters=tuple(meters))

    return tuple(
        replace(
            switch, nodes=tuple(renumbered[list(switch.nodes)].tolist()), readings=tuple(map(moved, switch.readings))
        )
        for switch in switches
        if live[[*switch.nodes, *(meter.node for reading in switch.readings for meter in reading.meters)]].all()
    )
