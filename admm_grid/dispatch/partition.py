"""Cutting a feeder into the agents' areas."""

from dataclasses import dataclass, replace

import numpy as np

from admm_grid.arrays import Index, Mask, take
from admm_grid.dispatch.settings import Partition
from admm_grid.network.feeder import Feeder
from admm_grid.network.inverters import Inverters
from admm_grid.network.model import BusName
from admm_grid.network.region import Area


@dataclass(frozen=True)
class Division:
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


def divide(names: list[BusName], parent: Index, heads: Mask) -> Division:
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
    return Division(agents or names[:1], above or [-1], owner)


def members(owner: Index, groups: int) -> list[Index]:
    """The indices that belong to each group, in order."""
    return np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner, minlength=groups))[:-1])


def cut_areas(feeder: Feeder, inverters: Inverters, division: Division) -> list[Area]:
    owner, count = division.owner, len(division.names)
    buses = members(owner, count)
    local = np.empty_like(owner)
    for own in buses:
        local[own] = np.arange(len(own))
    inside = (feeder.parent >= 0) & (owner[feeder.parent] == owner)
    renumbered = replace(feeder, parent=np.where(inside, local[feeder.parent], -1))
    placed = replace(inverters, bus=local[inverters.bus])
    outlets = feeder.parent[~inside & (feeder.parent >= 0)]
    return [
        Area(take(renumbered, own), take(placed, units), local[outlets[links]])
        for own, units, links in zip(
            buses, members(owner[inverters.bus], count), members(owner[outlets], count), strict=True
        )
    ]
