"""Cutting a feeder into the agents' areas."""

from collections import deque
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from admm_grid.arrays import Index, Mask, take
from admm_grid.network.feeder import Feeder
from admm_grid.network.hosted import Area
from admm_grid.network.inverters import Inverters
from admm_grid.network.model import BusName
from admm_grid.network.phases import Nodes, PhaseArea, Switchgear, Ties, renumbered
from agents.mpi.placement import group_heads

Partition = Literal["inverter", "nearest", "bus"] | list[BusName]

# Below these, one agent's work is slight, and a deeper tree would only add exchanges.
LARGE_FEEDER, MANY_CHILDREN = 500, 12


@dataclass(frozen=True)
class AreaTree:
    """Agents in depth-first order, each named after its inverter's bus, or else the bus that heads its area."""

    names: list[BusName]
    parent: list[int]
    owner: Index
    """The agent of each bus."""

    @property
    def largest_share(self) -> float:
        """Of the buses or nodes, in one area."""
        return float(np.bincount(self.owner).max() / len(self.owner))

    @property
    def most_children(self) -> int:
        return int(np.bincount(self.parent[1:], minlength=1).max())

    @property
    def depth(self) -> int:
        """The links from the root to the farthest agent."""
        depths = [0]
        for parent in self.parent[1:]:
            depths.append(depths[parent] + 1)
        return max(depths)


def has_hub(area_tree: AreaTree) -> bool:
    """Whether one agent holds most of a large feeder, or is the parent of most of many agents."""
    agents, children = len(area_tree.names), area_tree.most_children
    holds_most = len(area_tree.owner) >= LARGE_FEEDER and area_tree.largest_share > 0.5
    return holds_most or (children >= MANY_CHILDREN and children > agents / 2)


def merged(area_tree: AreaTree, size: int) -> AreaTree:
    """With connected groups of at most so many areas made one."""
    count = len(area_tree.names)
    is_head = np.isin(np.arange(count), list(group_heads(area_tree.parent, [1] * count, size)))
    groups = _below_heads(area_tree.names, np.array(area_tree.parent), is_head)
    return replace(groups, owner=groups.owner[area_tree.owner])


def divide(names: list[BusName], parent: Index, top: Index, inverters: Index, partition: Partition) -> AreaTree:
    """Rows with the same `top` stay in one area. It is the first of them."""
    if partition == "nearest":
        nearest = _nearest_inverters(parent, top, inverters)
        heads = (nearest != nearest[parent]) & (parent >= 0)
        heads[0] = True
        return _below_heads([names[row] for row in nearest], parent, heads)
    chosen = set(names if partition == "bus" else () if partition == "inverter" else partition)
    rows = inverters if partition == "inverter" else [row for row, name in enumerate(names) if name in chosen]
    return _below_heads(names, parent, np.isin(np.arange(len(names)), top[rows]))


def _nearest_inverters(parent: Index, top: Index, inverters: Index) -> Index:
    """For each row, that of the inverter fewest lines away. A search from all at once keeps areas connected."""
    # All sources are in the first area, so they count as one place.
    place = np.where(parent[top] < 0, 0, top)
    neighbours: list[list[int]] = [[] for _ in parent]
    for lower, upper in zip(place.tolist(), place[parent].tolist(), strict=True):
        if lower and lower != upper:
            neighbours[lower].append(upper)
            neighbours[upper].append(lower)
    nearest = {int(place[row]): row for row in sorted(inverters.tolist(), reverse=True)} or {0: 0}
    waiting = deque(sorted(nearest))
    while waiting:
        here = waiting.popleft()
        for other in neighbours[here]:
            if other not in nearest:
                nearest[other] = nearest[here]
                waiting.append(other)
    return np.array([nearest[own] for own in place.tolist()])


def _below_heads(names: list[BusName], parent: Index, heads: Mask) -> AreaTree:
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
    return divide(names, np.where(is_first, nodes.parent, every - 1), nodes.top, inverter_nodes, partition)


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


def cut_phase_areas(whole: PhaseArea, area_tree: AreaTree, agents: list[int]) -> dict[int, PhaseArea]:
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
    areas, local = {}, np.zeros(len(node_of), dtype=np.intp)
    for agent in agents:
        part, terminals = parts[agent], np.concatenate([nodes[agent], inlets[agent], size + ties[agent]])
        local[terminals] = np.arange(len(terminals))
        inverters, tied = take(whole.inverters, units[agent]), take(gear.ties, ties[agent])
        own_gear = Switchgear(
            tuple(gear.switches[number] for number in switches[agent]),
            gear.number[switches[agent]],
            local[gear.home[switches[agent]]],
            Ties(local[tied.node], local_switch[tied.switch]),
            gear.meters.part(own_meters[agent], terminals),
        )
        areas[agent] = PhaseArea(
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
    return areas


def _places(groups: list[Index]) -> Index:
    """Where each index stands within its group."""
    places = np.empty(sum(map(len, groups)), dtype=np.intp)
    for own in groups:
        places[own] = np.arange(len(own))
    return places
