"""A RegControl, as the tap that it moves and, if it is reversible, its direction."""

from dataclasses import replace
from typing import Any

import numpy as np

from admm_grid.network.circuit import GROUND
from admm_grid.network.switches import BAND, Meter, Reading, Switch, uncontrolled
from admm_grid.readers.opendss.branches import Branch
from admm_grid.readers.opendss.controls import Control, UnmodelledError, chosen, live_nodes

# A direction's reading is scaled so that this share of the transformer's rating is as wide as a regulator's band.
BAND_OF_RATING = 0.1


def read_regulator(control: Control) -> list[Switch]:
    dss, number = control.engine.dss, control.number
    element, branch = control.branch(f"transformer.{control['transformer']}")
    watched, tapped = int(number("winding")), int(number("tapwinding"))
    tap = tap_switch(dss, element, branch, tapped, sense=1 if tapped == watched else -1)
    watts = 1e3 * dss.Transformers.kVA()
    if not min(number("vreg"), number("band"), number("maxtapchange")) > 0:
        raise UnmodelledError("no set voltage or band")
    winding, phases = branch.windings[watched - 1], control.phases(branch.name)
    coil_volts = winding.volts / (np.sqrt(3) if phases > 1 and not winding.is_delta else 1)
    # OpenDSS never reverses a regulator that watches another bus.
    reverses = (control.says("reversible") or control.says("cogen")) and not control["bus"]
    tap = replace(
        tap,
        name=control.short_name,
        readings=_readings(control, branch, _coil_meters(branch, watched, element, phases), reverses),
        delay_up=number("delay"),
        delay_down=number("delay"),
        steps_per_reading=float(number("vreg") * number("ptratio") / coil_volts / abs(tap.step)),
        most_steps=int(number("maxtapchange")),
        is_inverse_time=control.says("inversetime"),
        neutral_delay=number("tapdelay") if reverses and control.says("revneutral") else None,
    )
    return [tap, _direction(control, branch, element, watts)] if reverses else [tap]


def tap_switch(dss: Any, element: int, branch: Branch, tapped: int, sense: int) -> Switch:
    """With no control yet. With a `sense` of 1, its positions rise with the winding's ratio."""
    nodes, others = branch.nodes[tapped - 1], np.delete(branch.nodes, tapped - 1, axis=0)
    if np.isin(nodes[nodes != GROUND], others).any() or branch.windings[tapped - 1].has_earthing:
        raise UnmodelledError("a tapped winding with an earthing impedance, or a node in common with another")
    dss.Transformers.Name(branch.name.partition(".")[2])
    dss.Transformers.Wdg(tapped)
    ratio, least, most = dss.Transformers.Tap(), dss.Transformers.MinTap(), dss.Transformers.MaxTap()
    if not (most > least and (taps := dss.Transformers.NumTaps()) > 0):
        raise UnmodelledError("no range of taps")
    step = (most - least) / taps
    position = round((ratio - (most + least) / 2) / step)
    travel = sorted(sense * (position + round((end - ratio) / step)) for end in (least, most))
    switch = uncontrolled(branch.name, branch.name, element, live_nodes(nodes), sense * position, travel)
    return replace(switch, winding=tapped, stamped_position=switch.position, stamped_ratio=ratio, step=sense * step)


def _readings(control: Control, branch: Branch, coils: list[Meter], reverses: bool) -> tuple[Reading, ...]:
    """All in units of the forward set voltage."""
    number, volts = control.number, control.number("vreg")
    meters, pick = chosen(coils[:1] if control["bus"] else coils, control["ptphase"])
    scale, ohms = 1 / (number("ptratio") * volts), number("ptratio") / number("ctprim")
    # The forward settings decide whether, and how, both directions are compensated.
    by_impedance = number("ldc_z") > 0 or (number("ldc_z") < 0 and bool(number("r") or number("x")))
    by_parts = not number("ldc_z") and bool(number("r") or number("x"))

    def regulated(prefix: str, impedance: str) -> Reading:
        centre, half = number(f"{prefix}vreg") / volts, number(f"{prefix}band") / volts / 2
        return Reading(
            "voltage",
            meters,
            scale,
            low=centre - half,
            high=centre + half,
            pick=pick,
            resistance=by_parts * ohms * number(f"{prefix}r"),
            reactance=by_parts * ohms * number(f"{prefix}x"),
            impedance=by_impedance * ohms * number(impedance),
            is_before_tap=bool(prefix) and not control.says("cogen"),
            role="reverse" if prefix else "override",
        )

    readings = [regulated("", "ldc_z")]
    if control["bus"]:
        remote = (_remote_meter(control, branch),)
        readings = [Reading("voltage", remote, 1 / (number("remoteptratio") * volts), *readings[0].band)]
    if number("vlimit") > 0:
        readings.append(Reading("voltage", meters, scale, None, number("vlimit") / volts, pick))
    return (*readings, regulated("rev", "rev_z")) if reverses else tuple(readings)


def _remote_meter(control: Control, branch: Branch) -> Meter:
    """One phase: to ground behind a wye winding, and behind a delta to the second node that `Bus` gives."""
    first, second = control.own_nodes()[:2]
    control.engine.activate(branch.name)
    if control.engine.array("conns")[int(control.number("winding")) - 1].lower() != "delta":
        second = GROUND
    elif _turn(branch) < 0:
        raise UnmodelledError("a remote bus behind a delta winding, whose third phase OpenDSS does not read")
    if first == GROUND or control["ptphase"] not in ("1", "max", "min"):
        raise UnmodelledError("a remote bus and a PTPhase that OpenDSS does not measure there; give the phase in Bus")
    return Meter(first, second)


def _direction(control: Control, branch: Branch, element: int, rated_watts: float) -> Switch:
    """It reverses when the power into the watched winding passes the threshold, and returns when that out does."""
    threshold, winding = 1e3 * control.number("revthreshold"), int(control.number("winding"))
    if threshold < 0:
        raise UnmodelledError("a negative threshold for reversing")
    meters = tuple(Meter(node, GROUND, element) for node in live_nodes(branch.nodes[winding - 1]))
    scale, delay = BAND / (BAND_OF_RATING * rated_watts), control.number("revdelay")
    return Switch(
        name=control.short_name,
        device=branch.name,
        element=element,
        nodes=(),
        position=int(control.watts_into(branch.name, winding) > threshold),
        lowest=0,
        highest=1,
        readings=(Reading("watts", meters, -scale, -scale * threshold, scale * threshold),),
        delay_up=delay,
        delay_down=delay,
    )


def _coil_meters(branch: Branch, winding: int, element: int, phases: int) -> list[Meter]:
    nodes = branch.nodes[winding - 1].tolist()
    if not branch.windings[winding - 1].is_delta:
        return [Meter(node, nodes[phases], element) for node in nodes[:phases]]
    ends = [nodes[(phase + _turn(branch)) % max(phases, 3)] for phase in range(phases)]
    return [Meter(node, end, element) for node, end in zip(nodes, ends, strict=False)]


def _turn(branch: Branch) -> int:
    """Which way OpenDSS connects a delta: so that the lower voltage lags."""
    first, second = branch.windings[:2]
    if first.is_delta == second.is_delta:
        return 1
    return -1 if (first if first.volts >= second.volts else second).is_delta else 1
