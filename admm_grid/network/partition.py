"""Cutting a feeder into the agents' areas."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from admm_grid.arrays import Index, Mask, take
from admm_grid.network.feeder import Feeder
from admm_grid.network.hosted import Area
from admm_grid.network.inverters import Inverters
from admm_grid.network.model import BusName
from admm_grid.network.phases import Nodes, PhaseArea, Switchgear, Ties, renumbered

Partition = Literal["inverter", "bus"] | list[BusName]


@dataclass(frozen=True)
class AreaTree:
    """Agents in depth-first order, each named after the bus that heads its area."""

    names: list[BusName]
    parent: list[int]
    owner: Index
    """The agent of each bus."""


def head_buses(names: list[BusName], inverter_buses: Index, partition: Partition) -> Mask:
    if partition == "inverter":
        return np.isin(np.arange(len(names)), inverter_buses)
    chosen = set(names if partition == "bus" else partition)
    return np.array([name in chosen for name in names])


def divide(names: list[BusName], parent: Index, heads: Mask) -> AreaTree:
    """Each head takes the buses below it, down to the next head. The sources' areas join the first head's."""
    owner = np.zeros(len(names), dtype=np.intp)
    agents: list[BusName] = []
    above: list[int] = []
    for bus, (upper, is_head) in enumerate(zip(parent.tolist(), heads.tolist(), strict=True)):
        if is_head and (upper >= 0 or not agents):
            owner[bus] = len(agents)
            above.append(int(owner[upper]) if agents else -1)
            agents.append(names[bus])
        elif upper >= 0:
            owner[bus] = owner[upper]
    return AreaTree(agents or names[:1], above or [-1], owner)


def divide_phases(nodes: Nodes, inverter_nodes: Index, partition: Partition) -> AreaTree:
    """A bus stays whole, and so does a part with loops: its head is the bus at which the source's path enters it."""
    names, every = nodes.bus.tolist(), np.arange(len(nodes.bus))
    is_first = np.r_[True, nodes.bus[1:] != nodes.bus[:-1]]
    heads = np.isin(every, nodes.top[head_buses(names, inverter_nodes, partition)])
    return divide(names, np.where(is_first, nodes.parent, every - 1), heads)


def members(owner: Index, groups: int) -> list[Index]:
    """The indices that belong to each group, in order."""
    return np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner, minlength=groups))[:-1])


def cut_areas(feeder: Feeder, inverters: Inverters, area_tree: AreaTree, agents: list[int]) -> dict[int, Area]:
    owner, count = area_tree.owner, len(area_tree.names)
    buses = members(owner, count)
    local = _places(buses)
    inside = (feeder.parent >= 0) & (owner[feeder.parent] == owner)
    renumbered = replace(feeder, parent=np.where(inside, local[feeder.parent], -1))
    placed = replace(inverters, bus=local[inverters.bus])
    outlets = feeder.parent[~inside & (feeder.parent >= 0)]
    units, links = members(owner[inverters.bus], count), members(owner[outlets], count)
    return {
        agent: Area(take(renumbered, buses[agent]), take(placed, units[agent]), local[outlets[links[agent]]])
        for agent in agents
    }


def cut_phase_areas(whole: PhaseArea, area_tree: AreaTree) -> list[PhaseArea]:
    owner, count, entries = area_tree.owner, len(area_tree.names), whole.entries
    load_owner = np.zeros(len(whole.loads.name), dtype=np.intp)
    load_owner[whole.load_legs.load] = owner[whole.load_legs.start]
    owners = owner, load_owner, owner[whole.inverters.bus]
    nodes, loads, units = (members(each, count) for each in owners)
    local_load, local_unit = _places(loads), _places(units)
    load_legs, unit_legs = (members(owner[legs.start], count) for legs in (whole.load_legs, whole.inverter_legs))

    gear, size = whole.gear, len(owner)
    parts = [take(entries, own) for own in members(owner[entries.home], count)]
    switches, lines = members(owner[gear.home], count), members(owner[whole.line_homes], count)
    node_of = np.r_[np.arange(size), gear.ties.node]
    inlets = [np.setdiff1d(node_of[part.row], own) for part, own in zip(parts, nodes, strict=True)]
    children, local_switch = members(np.array(area_tree.parent[1:], dtype=np.intp), count), _places(switches)
    meters = [sum(len(reading.meters) for reading in switch.readings) for switch in gear.switches]
    own_meters, ties = (
        members(owner[gear.home].repeat(meters), count),
        members(owner[gear.home[gear.ties.switch]], count),
    )
    areas, local = [], np.zeros(len(node_of), dtype=np.intp)
    for agent, part in enumerate(parts):
        terminals = np.r_[nodes[agent], inlets[agent], size + ties[agent]]
        local[terminals] = np.arange(len(terminals))
        inverters, tied = take(whole.inverters, units[agent]), take(gear.ties, ties[agent])
        own_gear = Switchgear(
            tuple(gear.switches[number] for number in switches[agent]),
            gear.number[switches[agent]],
            local[gear.home[switches[agent]]],
            Ties(local[tied.node], local_switch[tied.switch]),
            gear.meters.part(own_meters[agent], terminals),
        )
        areas.append(
            PhaseArea(
                feeder=take(whole.feeder, nodes[agent]),
                entries=replace(part, row=local[part.row], column=local[part.column], home=local[part.home]),
                loads=take(whole.loads, loads[agent]),
                load_legs=renumbered(take(whole.load_legs, load_legs[agent]), local, local_load),
                inverters=replace(inverters, bus=local[inverters.bus]),
                inverter_legs=renumbered(take(whole.inverter_legs, unit_legs[agent]), local, local_unit),
                gear=own_gear,
                lines=take(whole.lines, lines[agent]),
                line_homes=local[whole.line_homes[lines[agent]]],
                line_meters=whole.line_meters.part(lines[agent], terminals),
                inlets=len(inlets[agent]),
                outlets=tuple(local[inlets[child + 1]] for child in children[agent]),
            )
        )
    return areas


def _places(groups: list[Index]) -> Index:
    """Where each index stands within its group."""
    places = np.empty(sum(map(len, groups)), dtype=np.intp)
    for own in groups:
        places[own] = np.arange(len(own))
    return places
