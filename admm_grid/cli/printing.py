"""Tables on the terminal."""

from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table

from admm_grid.network.model import BusName
from admm_grid.report.nodes import is_neutral, phase_of

STATUS = {
    "converged": "converged",
    "iteration_limit": "NOT CONVERGED",
    "infeasible": "INFEASIBLE",
    "settled": "SETTLED, NOT SHOWN OPTIMAL",
    "stopped": "STOPPED AS ASKED, NOT SHOWN CONVERGED",
}
LONGEST_UNBROKEN_NAME = 24


def console() -> Console:
    """Markup is off, because names of buses and files are the user's text."""
    return Console(markup=False, emoji=False, highlight=False)


def facts(rows: Iterable[tuple[str, str]]) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for row in rows:
        table.add_row(*row)
    return table


def columns(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    table = Table(box=None)
    rows = list(rows)
    for place, header in enumerate(headers):
        # A narrow screen wraps the headers before it breaks a row's name.
        names = max((len(row[0]) for row in rows), default=0) if place == 0 else 0
        table.add_column(header, justify="right", overflow="fold", no_wrap=0 < names <= LONGEST_UNBROKEN_NAME)
    for row in rows:
        table.add_row(*row)
    return table


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def kilowatts(losses: float | None) -> str:
    if losses is None:
        return "no solution"
    return f"{losses:,.2f} kW" if losses >= 10 else f"{losses:.4g} kW"


def megawatts(losses_kw: float | None) -> str:
    return "no solution" if losses_kw is None else f"{losses_kw / 1000:z,.3f} MW"


def voltage_range(voltages: Sequence[tuple[float, BusName]]) -> str:
    """From pairs of a voltage and its bus, or its node. Neutrals are left out."""
    place = "node" if phase_of(voltages[0][1]) else "bus"
    voltages = [(v, name) for v, name in voltages if not is_neutral(name)]
    (low, low_bus), (high, high_bus) = (pick(voltages, key=lambda pair: pair[0]) for pick in (min, max))
    return f"{low:.4f} ({place} {low_bus}) to {high:.4f} ({place} {high_bus}) pu"


def highest_vuf(factors: Sequence[tuple[float, object]]) -> str:
    """From pairs of a VUF in percent and its bus."""
    vuf, bus = max(factors, key=lambda pair: pair[0])
    return f"{vuf:.3f}% (bus {bus})"
