"""RegControls and CapControls, as the switches that they move."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from admm_grid.arrays import Index, Mask
from admm_grid.network.circuit import GROUND
from admm_grid.network.switches import BAND, Meter, Reading, Switch
from admm_grid.readers.opendss.branches import Branch, read_branch
from admm_grid.readers.opendss.engine import Engine
from admm_grid.wording import listed


class _UnmodelledError(Exception):
    """The control is left where OpenDSS settled it. The message says what it has."""


def read_switches(
    engine: Engine, names: list[str], branches: list[Branch], numbering: Index, nodes: dict[str, int]
) -> tuple[list[Switch], list[str]]:
    """The switches, and notes on the controls that stay frozen. A switched capacitor's branch is read again, closed."""
    if engine.dss.Solution.ControlMode() < 0:
        return [], [
            "The regulators and capacitors stay as the file sets them: its ControlMode is Off."
        ] if names else []
    reader, switches, remarks = _SwitchReader(engine, branches, nodes), dict[int, Switch](), defaultdict(list)
    for name in names:
        try:
            switch = reader.regulator(name) if name.startswith("regcontrol.") else reader.capacitor(name)
            if switches.setdefault(switch.element, switch) is not switch:
                raise _UnmodelledError("another control on the same device")
            if reader.says(name, "reversible") or reader.says(name, "cogen"):
                remarks["Held in the mode, forward or reverse, that the file's own loads give"].append(name)
        except _UnmodelledError as what:
            remarks[f"Frozen where OpenDSS leaves it, as it has {what}"].append(name)
    for switch in switches.values():
        if not (switch.winding or switch.position):
            engine.run(f"close {switch.device} 1")
            engine.run(f"edit {switch.device} states=[1]")
            engine.run("buildy")
            branches[switch.element] = read_branch(engine, switch.device, numbering)
    return list(switches.values()), [
        f"{text}: {listed(each, 'control', 'controls')}." for text, each in remarks.items()
    ]


class _SwitchReader:
    def __init__(self, engine: Engine, branches: list[Branch], nodes: dict[str, int]) -> None:
        self._engine, self._branches, self._nodes = engine, branches, nodes
        self._numbers = {branch.name: number for number, branch in enumerate(branches)}

    def says(self, name: str, key: str) -> bool:
        return self._settings(name).get(key) == "yes"

    def regulator(self, name: str) -> Switch:
        given, dss = self._settings(name), self._engine.dss
        element, branch = self._branch(f"transformer.{given['transformer']}")
        is_reversed = False
        if "yes" in (given["reversible"], given["cogen"]) and self._kw_into(branch.name, int(given["winding"])) > float(
            given["revthreshold"]
        ):
            if given["revneutral"] == "yes":
                raise _UnmodelledError("gone to neutral under reverse power")
            given = given | {key: given[f"rev{key}"] for key in ("vreg", "band", "r", "x")} | {"ldc_z": given["rev_z"]}
            is_reversed = given["cogen"] != "yes"
        watched, tapped = int(given["winding"]), int(given["tapwinding"])
        nodes, others = branch.nodes[tapped - 1], np.delete(branch.nodes, tapped - 1, axis=0)
        if np.isin(nodes[nodes != GROUND], others).any() or branch.windings[tapped - 1].has_earthing:
            raise _UnmodelledError("a tapped winding with an earthing impedance, or a node in common with another")
        dss.Transformers.Name(given["transformer"])
        dss.Transformers.Wdg(tapped)
        ratio, least, most = dss.Transformers.Tap(), dss.Transformers.MinTap(), dss.Transformers.MaxTap()
        volts, band, most_steps = float(given["vreg"]), float(given["band"]), int(given["maxtapchange"])
        if not (most > least and dss.Transformers.NumTaps() > 0 and min(volts, band, most_steps) > 0):
            raise _UnmodelledError("no range of taps, set voltage or band")
        step, sense = (most - least) / dss.Transformers.NumTaps(), 1 if tapped == watched and not is_reversed else -1
        position = round((ratio - (most + least) / 2) / step)
        travel = sorted(sense * (position + round((end - ratio) / step)) for end in (least, most))

        winding, pt_ratio = branch.windings[watched - 1], float(given["ptratio"])
        phases = self._phases(branch.name)
        own = self._winding_meters(branch, watched, element, phases)
        meters, pick = _chosen(own, given["ptphase"])
        ohms = [float(given[key]) * pt_ratio / float(given["ctprim"]) for key in ("r", "x", "ldc_z")]
        scale, (r, x, z) = 1 / (pt_ratio * volts), [0.0, 0.0, ohms[2]] if ohms[2] else ohms
        local = Reading("voltage", meters, scale, None, float(given["vlimit"]) / volts, pick)
        main = Reading("voltage", meters, scale, 1 - band / 2 / volts, 1 + band / 2 / volts, pick, r, x, z, is_reversed)
        if given["bus"]:
            remote = self._bus_nodes(given["bus"], phases)
            ends = np.roll(remote, -1) if winding.is_delta else [GROUND] * phases
            meters, pick = _chosen(list(map(Meter, remote, map(int, ends))), given["ptphase"])
            main = Reading("voltage", meters, 1 / (float(given["remoteptratio"]) * volts), main.low, main.high, pick)
        coil_volts = winding.volts / (np.sqrt(3) if phases > 1 and not winding.is_delta else 1)
        return Switch(
            name=name.partition(".")[2],
            device=branch.name,
            element=element,
            nodes=_live(nodes),
            position=sense * position,
            lowest=travel[0],
            highest=travel[1],
            readings=(main, local) if float(given["vlimit"]) > 0 else (main,),
            delay_up=float(given["delay"]),
            delay_down=float(given["delay"]),
            winding=tapped,
            stamped_position=sense * position,
            stamped_ratio=ratio,
            step=sense * step,
            steps_per_reading=float(volts * pt_ratio / coil_volts / step),
            most_steps=most_steps,
        )

    def _kw_into(self, name: str, terminal: int) -> float:
        self._engine.activate(name)
        element = self._engine.dss.CktElement
        return float(np.reshape(element.Powers(), (element.NumTerminals(), -1, 2))[terminal - 1, :, 0].sum())

    def capacitor(self, name: str) -> Switch:
        given, dss = self._settings(name), self._engine.dss
        element, bank = self._branch(f"capacitor.{given['capacitor']}")
        kind = given["type"].lower()
        dss.Capacitors.Name(given["capacitor"])
        if dss.Capacitors.NumSteps() > 1 or (bank.nodes[1:] != GROUND).any() or kind in ("time", "follow"):
            raise _UnmodelledError("several steps, no path of its own to ground, or a clock")
        is_closed = bool(dss.Capacitors.States()[0]) and not dss.CktElement.IsOpen(1, 0)
        is_delta = bool(dss.Capacitors.IsDelta())
        number, watched = self._branch(given["element"])
        nodes = watched.nodes[int(given["terminal"]) - 1, : self._phases(watched.name)].tolist()
        flows = tuple(Meter(node, GROUND, number) for node in nodes)

        def voltage(nodes: list[int], on: str, off: str) -> Reading:
            ends = np.roll(nodes, -1).tolist() if is_delta and len(nodes) > 1 else [GROUND] * len(nodes)
            meters, pick = _chosen(list(map(Meter, nodes, ends)), given["ptphase"])
            return _switching("voltage", meters, pick, float(given["ptratio"]), float(given[on]), float(given[off]))

        on, off = float(given["onsetting"]), float(given["offsetting"])
        if kind == "voltage":
            readings = [voltage(nodes, "onsetting", "offsetting")]
        elif kind == "current":
            readings = [_switching("current", *_chosen(flows, given["ctphase"]), -float(given["ctratio"]), -on, -off)]
        elif kind == "kvar":
            readings = [_switching("vars", flows, "mean", -1e3, -on, -off)]
        else:
            readings = [_switching("power_factor", flows, "mean", 1.0, *(pf if pf > 0 else 2 + pf for pf in (on, off)))]
        if kind != "voltage" and given["voltoverride"] == "yes":
            readings.append(
                voltage(self._bus_nodes(given["vbus"], len(nodes)) if given["vbus"] else nodes, "vmin", "vmax")
            )
        delays = float(given["delay"]), float(given["delayoff"])
        return Switch(
            name.partition(".")[2],
            bank.name,
            element,
            _live(bank.nodes[0]),
            int(is_closed),
            0,
            1,
            tuple(readings),
            *delays,
        )

    def _settings(self, name: str) -> dict[str, str]:
        self._engine.activate(name)
        return {
            key.lower(): self._engine.dss.Properties.Value(key).lower()
            for key in self._engine.dss.CktElement.AllPropertyNames()
        }

    def _branch(self, name: str) -> tuple[int, Branch]:
        if name not in self._numbers:
            raise _UnmodelledError(f"to do with {name}, which is no line, transformer or capacitor in service")
        return self._numbers[name], self._branches[self._numbers[name]]

    def _phases(self, name: str) -> int:
        self._engine.activate(name)
        return int(self._engine.dss.CktElement.NumPhases())

    def _winding_meters(self, branch: Branch, winding: int, element: int, phases: int) -> list[Meter]:
        """Across each coil."""
        nodes = branch.nodes[winding - 1].tolist()
        if not branch.windings[winding - 1].is_delta:
            return [Meter(node, nodes[phases], element) for node in nodes[:phases]]
        return [
            Meter(node, nodes[(phase + _turn(branch)) % max(phases, 3)], element)
            for phase, node in enumerate(nodes[:phases])
        ]

    def _bus_nodes(self, written: str, count: int) -> list[int]:
        bus, *phases = written.split(".")
        names = [f"{bus}.{phase}" for phase in [*phases, "1", "2", "3"][:count]]
        if missing := [name for name in names if name not in self._nodes]:
            raise _UnmodelledError(f"to measure at {missing[0]}, which is no node")
        return [self._nodes[name] for name in names]


def _turn(branch: Branch) -> int:
    """Which way OpenDSS connects a delta: so that the lower voltage lags."""
    first, second = branch.windings[:2]
    if first.is_delta == second.is_delta:
        return 1
    return -1 if (first if first.volts >= second.volts else second).is_delta else 1


def _chosen(meters: Sequence[Meter], phase: str) -> tuple[tuple[Meter, ...], Literal["mean", "max", "min"]]:
    if phase.isdigit():
        return (meters[int(phase) - 1 if 0 < int(phase) <= len(meters) else 0],), "mean"
    return tuple(meters), "max" if phase == "max" else "min" if phase == "min" else "mean"


def _switching(quantity: Any, meters: tuple[Meter, ...], pick: Any, unit: float, on: float, off: float) -> Reading:
    """A capacitor closes where the quantity, in this unit, is below `on`, and opens where it is above `off`."""
    if not (off > on and unit):
        raise _UnmodelledError("settings for on and off that leave no band")
    return Reading(quantity, meters, BAND / (off - on) / unit, BAND * on / (off - on), BAND * off / (off - on), pick)


def _live(nodes: Index) -> tuple[int, ...]:
    return tuple(dict.fromkeys(node for node in nodes.tolist() if node != GROUND))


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
