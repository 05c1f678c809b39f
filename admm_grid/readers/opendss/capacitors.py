"""A CapControl, as the switch that it moves."""

from dataclasses import replace
from typing import Any

from admm_grid.network.circuit import GROUND
from admm_grid.network.switches import BAND, Meter, Reading, Switch, uncontrolled
from admm_grid.readers.opendss.branches import Branch
from admm_grid.readers.opendss.controls import Control, Pick, UnmodelledError, chosen, live_nodes


def read_capacitor(control: Control) -> list[Switch]:
    dss = control.engine.dss
    element, bank = control.branch(f"capacitor.{control['capacitor']}")
    if control["type"] in ("time", "follow"):
        raise UnmodelledError("a clock")
    switch = bank_switch(dss, element, bank)
    meters = _Meters(control, dss.Capacitors.kvar(), dss.Capacitors.IsDelta(), control.phases(bank.name))
    controlled = replace(
        switch,
        name=control.short_name,
        readings=meters.readings(),
        delay_up=control.number("delay"),
        delay_down=control.number("delayoff"),
        dead_time=max(control.number("deadtime"), 0.0),
    )
    return [controlled]


def bank_switch(dss: Any, element: int, bank: Branch) -> Switch:
    """With no control yet."""
    dss.Capacitors.Name(bank.name.partition(".")[2])
    if dss.Capacitors.NumSteps() > 1 or (bank.nodes[1:] != GROUND).any():
        raise UnmodelledError("several steps, or no path of its own to ground")
    is_closed = bool(dss.Capacitors.States()[0]) and not dss.CktElement.IsOpen(1, 0)
    return uncontrolled(bank.name, bank.name, element, live_nodes(bank.nodes[0]), int(is_closed), (0, 1))


class _Meters:
    """What the control of a bank of this size and connection measures on the element that it watches."""

    def __init__(self, control: Control, kvar: float, is_delta: bool, phases: int) -> None:
        self._control, self._kvar, self._is_delta, self._phases = control, kvar, is_delta, phases
        self._element, self._watched = control.branch(control["element"])
        self._nodes = self._watched.nodes[int(control.number("terminal")) - 1]
        self._watched_phases = control.phases(self._watched.name)
        if self._watched_phases < phases:
            raise UnmodelledError("fewer phases to measure than its capacitor has")

    def readings(self) -> tuple[Reading, ...]:
        control, nodes = self._control, self._nodes.tolist()[: self._watched_phases]
        on, off = control.number("onsetting"), control.number("offsetting")
        powers = tuple(Meter(node, GROUND, self._element) for node in live_nodes(self._nodes))
        if control["type"] == "voltage":
            return (self._voltage(nodes, on, off),)
        if control["type"] == "current":
            readings = [self._current(on, off)]
        elif control["type"] == "kvar":
            readings = [_switching("vars", powers, "mean", -1e3, -on, -off)]
        else:
            least = -BAND * control.number("pctminkvar") / 100
            readings = [
                _switching("power_factor", powers, "mean", 1.0, *(pf if pf > 0 else 2 + pf for pf in (on, off))),
                Reading("vars", powers, -BAND / (1e3 * self._kvar), least, None, role="permit"),
            ]
        if control.says("voltoverride"):
            watched = control.bus_nodes(control["vbus"]) if control["vbus"] else nodes
            if len(watched) < len(nodes):
                raise UnmodelledError("fewer phases at its VBus than it measures")
            readings.append(self._voltage(watched[: len(nodes)], control.number("vmin"), control.number("vmax")))
        return tuple(readings)

    def _voltage(self, nodes: list[int], on: float, off: float) -> Reading:
        """Only a single phase is measured from line to line on a delta bank."""
        phase, meters = self._control["ptphase"], list(map(Meter, nodes))
        if self._is_delta and phase.isdigit():
            own = nodes[: self._phases]
            meters = list(map(Meter, own, [*own[1:], own[0]]))
        return _switching("voltage", *chosen(meters, phase), self._control.number("ptratio"), on, off)

    def _current(self, on: float, off: float) -> Reading:
        """OpenDSS takes a single phase's current at the first terminal, whichever the control names."""
        phase = self._control["ctphase"]
        nodes = (self._watched.nodes[0] if phase.isdigit() else self._nodes)[: self._phases].tolist()
        meters = [Meter(node, GROUND, self._element) for node in nodes]
        return _switching("current", *chosen(meters, phase), -self._control.number("ctratio"), -on, -off)


def _switching(quantity: Any, meters: tuple[Meter, ...], pick: Pick, unit: float, on: float, off: float) -> Reading:
    """A capacitor closes where the quantity, in this unit, is below `on`, and opens where it is above `off`."""
    if not (off > on and unit):
        raise UnmodelledError("settings for on and off that leave no band")
    if any(meter.node == GROUND for meter in meters):
        raise UnmodelledError("a grounded conductor to measure")
    return Reading(quantity, meters, BAND / (off - on) / unit, BAND * on / (off - on), BAND * off / (off - on), pick)
