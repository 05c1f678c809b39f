"""Reading the names in a result: a bus, a node such as `611.3`, or a connection such as `671.1.2.3`."""

from dataclasses import replace

from admm_grid.network.circuit import PHASES
from admm_grid.network.model import BusName
from admm_grid.results.result import BusRow, Result


def bus_of(place: BusName) -> BusName:
    return place.partition(".")[0] if isinstance(place, str) else place


def nodes_of(connection: BusName) -> list[BusName]:
    """A bus with no phases stands for itself."""
    bus, *phases = str(connection).split(".")
    return [f"{bus}.{phase}" for phase in phases] or [connection]


def phase_of(node: BusName) -> int:
    """0 for a bus with no phases."""
    return int(str(node).partition(".")[2] or 0)


def is_neutral(node: BusName) -> bool:
    return phase_of(node) > PHASES


def by_bus(result: Result) -> list[BusRow]:
    """One row for each bus: that of its first node, under the bus's name."""
    rows: dict[BusName, BusRow] = {}
    for row in result.buses:
        if (bus := bus_of(row.bus)) not in rows:
            rows[bus] = replace(row, bus=bus, parent=None if row.parent is None else bus_of(row.parent))
    return list(rows.values())
