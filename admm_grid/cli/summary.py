"""The short account of a run."""

from collections import defaultdict
from collections.abc import Iterator

from admm_grid.cli import printing
from admm_grid.study.result import LimitRow, Result
from admm_grid.wording import listed

_MOST_INVERTERS = 12
_STATUS = {"converged": "converged", "iteration_limit": "NOT CONVERGED", "infeasible": "INFEASIBLE"}


def print_summary(result: Result) -> None:
    console = printing.console()
    console.print(printing.facts(_facts(result)))
    if result.status == "converged" and 0 < len(result.inverters) <= _MOST_INVERTERS:
        rows = (
            [str(row.bus), *(f"{x:z.4f}" for x in (row.p_mw, row.q_mvar, row.q_min_mvar, row.q_max_mvar))]
            for row in result.inverters
        )
        console.print()
        console.print(printing.columns(["bus", "p_mw", "q_mvar", "q_min_mvar", "q_max_mvar"], rows))
    console.print()


def _facts(result: Result) -> Iterator[tuple[str, str]]:
    yield "Study", result.study.name
    yield "Status", f"{_STATUS[result.status]}, {_effort(result)}"
    # The numbers of a failed run are not an answer; they stay in its folder.
    if result.status == "converged":
        yield from _findings(result)
    for note in result.notes:
        yield "Note", note


def _effort(result: Result) -> str:
    seconds = f"{result.solve_seconds:.2f} s"
    if result.study.settings.solver.method == "central":
        return f"central solve, {seconds}"
    agents, ranks = _count(result.agents, "agent"), _count(result.ranks, "rank")
    return f"{_count(result.iterations, 'iteration')}, {agents} on {ranks}, {seconds}"


def _findings(result: Result) -> Iterator[tuple[str, str]]:
    yield "Losses", _losses(result.initial_losses_kw, result.losses_kw)
    yield "AC losses", _losses(result.initial_ac_losses_kw, result.ac_losses_kw)
    yield "Voltage", printing.voltage_range([(row.v_pu, row.bus) for row in result.buses])
    if ac := [(row.ac_v_pu, row.bus) for row in result.buses if row.ac_v_pu is not None]:
        yield "AC voltage", printing.voltage_range(ac)
    if q := [row.q_mvar for row in result.inverters]:
        spread = f", each {min(q):z.4g} to {max(q):z.4g}" if len(q) > _MOST_INVERTERS else ""
        yield "Set-points", f"{result.total_q_mvar:z.4g} MVAr from {_count(len(q), 'inverter')}{spread}"
    yield "Binding", _limits(result.binding)
    if result.central is not None:
        yield "Central gap", f"{result.central.gap:+.1e} (central optimum {_kilowatts(result.central.losses_kw)})"


def _losses(before: float | None, after: float | None) -> str:
    return f"{_kilowatts(before)} before (q = 0), {_kilowatts(after)} after"


def _kilowatts(losses: float | None) -> str:
    if losses is None:
        return "no solution"
    return f"{losses:,.2f} kW" if losses >= 10 else f"{losses:.4g} kW"


def _limits(limits: list[LimitRow]) -> str:
    places = defaultdict(list)
    for row in limits:
        places[row.limit].append(row.bus)
    return "\n".join(f"{limit} at {listed(buses)}" for limit, buses in places.items()) or "no limit"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
