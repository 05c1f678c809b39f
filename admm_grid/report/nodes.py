"""Reading the results of unbalanced feeders, whose rows are nodes such as `611.3`."""

from dataclasses import replace

from admm_grid.network.circuit import Circuit
from admm_grid.network.model import BusName
from admm_grid.network.phases import PHASES
from admm_grid.study.result import BusRow, Result


def is_unbalanced(result: Result) -> bool:
    return isinstance(result.study.network, Circuit)


def bus_of(place: BusName) -> str:
    """Of a node, or of an inverter's connection."""
    return str(place).partition(".")[0]


def nodes_of(connection: BusName) -> list[str]:
    bus, *phases = str(connection).split(".")
    return [f"{bus}.{phase}" for phase in phases]


def phase_of(node: BusName) -> int:
    return int(str(node).rpartition(".")[2])


def is_neutral(node: BusName) -> bool:
    return phase_of(node) > PHASES


def by_bus(result: Result) -> list[BusRow]:
    """One row for each bus: on an unbalanced feeder that of its first node, under the bus's name."""
    if not is_unbalanced(result):
        return result.buses
    rows: dict[str, BusRow] = {}
    for row in result.buses:
        if (bus := bus_of(row.bus)) not in rows:
            rows[bus] = replace(row, bus=bus, parent=None if row.parent is None else bus_of(row.parent))
    return list(rows.values())


def power_prefix(result: Result) -> tuple[str, float]:
    """The prefix that powers are shown in, and how many of it make a mega. OpenDSS files speak in kW."""
    return ("k", 1000.0) if is_unbalanced(result) else ("M", 1.0)
