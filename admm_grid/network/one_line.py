"""A balanced network with loops, voltage-dependent loads or tap control, as a circuit of one conductor."""

from dataclasses import replace

import numpy as np

from admm_grid.arrays import Complex, concatenate
from admm_grid.network.circuit import GROUND, Circuit, Law, Legs, Ratings, Stamps, constant_power
from admm_grid.network.model import Network, TapChanger
from admm_grid.network.ordering import make_phase_area
from admm_grid.network.phases import PhaseArea
from admm_grid.network.switches import Meter, Reading, Switch, uncontrolled

# In pu on the total load. A source has this impedance, and no branch has less, so that rounding stays below it.
LEAST_IMPEDANCE = 1e-8


def one_line_area(network: Network, generation: Complex, base_mva: float) -> PhaseArea:
    """Each bus has a load, which goes by the bus's name, and its `generation` as a second one of negative power."""
    buses, branches, every = network.buses, network.branches, np.arange(len(network.buses.name))
    least, lines = LEAST_IMPEDANCE * network.base_mva / base_mva, np.arange(len(branches.start))
    branches = replace(branches, impedance=branches.impedance * np.maximum(least / np.abs(branches.impedance), 1.0))
    start, end = branches.start, branches.end
    stamps = Stamps(
        element=np.r_[np.tile(lines, 4), len(lines) + every],
        row=np.r_[start, start, end, end, every],
        column=np.r_[start, end, start, end, every],
        admittance=np.concatenate([*branches.two_ports(), buses.shunt + np.where(buses.is_source, -1j / least, 0.0)]),
        is_lossy=np.arange(4 * len(lines) + len(every)) < 4 * len(lines),
    )
    currents = np.full((2, len(lines)), np.inf) if network.end_currents is None else network.end_currents
    is_power = np.isinf(currents.min(axis=0))
    limits = np.where(is_power, branches.rating, currents)
    side, line = np.nonzero(np.isfinite(limits))
    names = tuple(
        f"{buses.name[start[b]]}–{buses.name[end[b]]} at {buses.name[(start, end)[s][b]]}"
        for s, b in zip(side, line, strict=True)
    )
    banks, bank_stamps = _banks(network)
    circuit = Circuit(
        name=network.name,
        buses=tuple(map(str, buses.name)),
        node_bus=every,
        node_phase=np.ones_like(every),
        base_voltage=np.ones(len(every)),
        is_source=buses.is_source,
        source_current=buses.is_source * buses.voltage / (1j * least),
        stamps=concatenate([stamps, _tapped_shunts(network), bank_stamps]),
        loads=(),
        load_power=np.r_[buses.load, -generation],
        pv_rating=np.zeros(2 * len(every)),
        legs=_legs(network),
        v_min=0.0,
        v_max=0.0,
        switches=(*(_switch(changer, network) for changer in network.tap_changers), *banks),
        ratings=Ratings(names, line, np.array([start, end])[side, line], limits[side, line]),
    )
    area = make_phase_area(circuit, base_mva / network.base_mva)
    order, own_names = area.feeder.number, np.array(buses.name, dtype=object)
    named = {
        "name": own_names[order],
        "bus": own_names[order],
        "v_min": buses.v_min[order],
        "v_max": buses.v_max[order],
    }
    return replace(
        area,
        feeder=replace(area.feeder, **named),
        loads=replace(
            area.loads, name=np.array([*buses.name, *(f"generation at {bus}" for bus in buses.name)], dtype=object)
        ),
        lines=replace(area.lines, is_power=is_power[line]),
    )


def _switch(changer: TapChanger, network: Network) -> Switch:
    """Its positions rise with the voltage, whichever way the transformer counts them."""
    ends, sense = network.branches.start if changer.winding == 1 else network.branches.end, changer.sense
    lowest, highest = sorted([sense * changer.lowest, sense * changer.highest])
    reading = Reading(
        quantity="voltage", meters=(Meter(changer.bus),), scale=1.0, low=changer.v_low, high=changer.v_high
    )
    return Switch(
        name=changer.name,
        device=f"transformer.{changer.name}",
        element=changer.branch,
        nodes=(int(ends[changer.branch]),),
        position=sense * changer.position,
        lowest=lowest,
        highest=highest,
        readings=(reading,),
        delay_up=changer.level,
        delay_down=changer.level,
        winding=changer.winding,
        stamped_position=sense * changer.position,
        stamped_ratio=changer.ratio,
        step=sense * changer.step,
        steps_per_reading=1 / abs(changer.step),
        most_steps=1,
        counts_down=changer.step < 0,
    )


def _tapped_shunts(network: Network) -> Stamps:
    """Moves what a transformer adds to its bus's shunt into the transformer, where it is behind the tap."""
    changers = [changer for changer in network.tap_changers if any(changer.end_shunt)]
    branch = np.array([changer.branch for changer in changers], dtype=np.intp)
    shunt, bus = np.array([complex(*changer.end_shunt) for changer in changers]), network.branches.end[branch]
    return Stamps(
        element=np.r_[branch, len(network.branches.end) + bus],
        row=np.tile(bus, 2),
        column=np.tile(bus, 2),
        admittance=np.r_[shunt, -shunt],
        is_lossy=np.zeros(2 * len(bus), dtype=bool),
    )


def _banks(network: Network) -> tuple[list[Switch], Stamps]:
    """Each switched shunt becomes an element of its own, and leaves its bus's shunt."""
    shunts, lines = network.switched_shunts, len(network.branches.end)
    bus = np.array([shunt.bus for shunt in shunts], dtype=np.intp)
    element = lines + len(network.buses.name) + np.arange(len(shunts))
    admittance = np.array([complex(shunt.conductance, shunt.susceptance) for shunt in shunts])
    switches = [
        uncontrolled(shunt.name, f"capacitor.{shunt.name}", number, (shunt.bus,), int(shunt.is_closed), (0, 1))
        for shunt, number in zip(shunts, element.tolist(), strict=True)
    ]
    admittances = np.r_[admittance, -admittance * [shunt.is_closed for shunt in shunts]]
    buses = np.tile(bus, 2)
    return switches, Stamps(np.r_[element, lines + bus], buses, buses, admittances, np.zeros(len(buses), dtype=bool))


def _legs(network: Network) -> Legs:
    count = len(network.buses.name)
    law, parameters = constant_power(2 * count)
    if network.load_shares is not None:
        z_p, i_p, z_q, i_q = network.load_shares.T
        law[:count], parameters[:count, 3:9] = Law.ZIP, np.transpose([z_p, i_p, 1 - z_p - i_p, z_q, i_q, 1 - z_q - i_q])
    ones = np.ones(2 * count)
    return Legs(
        np.arange(2 * count), np.tile(np.arange(count), 2), np.full(2 * count, GROUND), ones, ones, law, parameters
    )
