"""The short account of a run."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from rich.filesize import decimal
from rich.table import Table

from admm_grid.cli import printing
from admm_grid.study.result import LimitRow, Result
from admm_grid.wording import listed

_MOST_INVERTERS = 12
_STATUS = {"converged": "converged", "iteration_limit": "NOT CONVERGED", "infeasible": "INFEASIBLE"}


def print_summary(result: Result) -> None:
    console = printing.console()
    console.print(printing.facts(_facts(result)))
    if result.status == "converged" and 0 < len(result.inverters) <= _MOST_INVERTERS:
        console.print()
        console.print(_inverters(result))
    console.print()


def _inverters(result: Result) -> Table:
    """Columns that would say nothing for this study are left out."""
    words, numbers = ["bus"], ["p_mw", "q_mvar"]
    if any(row.policy != "fixed" for row in result.inverters):
        words.append("policy")
    if _is_tracking(result):
        numbers += ["reference_q_mvar", "capacity_mvar"]
    else:
        numbers += ["q_min_mvar", "q_max_mvar"]
        if any(row.reserve_mvar for row in result.inverters):
            numbers.append("reserve_mvar")
    rows = (
        [*(str(getattr(row, name)) for name in words), *(f"{getattr(row, name):z.4f}" for name in numbers)]
        for row in result.inverters
    )
    return printing.columns(words + numbers, rows)


def _is_tracking(result: Result) -> bool:
    return result.study.settings.control.mode == "tracking"


def _facts(result: Result) -> Iterator[tuple[str, str]]:
    yield "Study", result.study.name
    yield "Status", f"{_STATUS[result.status]}, {_effort(result)}"
    yield "Model", _model(result)
    if result.messages:
        yield "Messages", _traffic(result)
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
    rounds = len({row.round for row in result.history})
    effort = _count(result.iterations, "iteration") + (f" in {rounds} rounds" if rounds > 1 else "")
    return f"{effort}, {agents} on {ranks}, {seconds}"


def _traffic(result: Result) -> str:
    lost = result.dropped_messages
    dropped = f", {lost:,} dropped ({lost / result.messages:.1%})" if lost else ""
    iterating = f"{result.messages:,} in iterations ({decimal(result.message_bytes)}){dropped}"
    return f"{iterating}\n{result.pass_messages:,} in passes along the feeder ({decimal(result.pass_bytes)})"


def _model(result: Result) -> str:
    settings = result.study.settings
    model, risk = "AC" if settings.solver.model == "ac" else "linear", settings.risk
    if _is_tracking(result):
        return f"{model}, tracking given references; limits are checked, not enforced"
    if risk.method == "none":
        return f"{model}, no margins"
    found = result.safety_factor is not None and result.status == "converged"
    factor = f", safety factor {result.safety_factor:.3f}" if found else ""
    return f"{model}, {risk.method} margins at epsilon = {risk.epsilon:g}{factor}"


def _findings(result: Result) -> Iterator[tuple[str, str]]:
    # With the AC model the linear figures are only a means, and may lie beyond a limit that holds.
    if result.study.settings.solver.model != "ac":
        yield "Linear losses", _losses(result.initial_losses_kw, result.losses_kw)
        yield "Linear voltage", printing.voltage_range([(row.v_pu, row.bus) for row in result.buses])
    yield "AC losses", _losses(result.initial_ac_losses_kw, result.ac_losses_kw)
    if ac := [(row.ac_v_pu, row.bus) for row in result.buses if row.ac_v_pu is not None]:
        yield "AC voltage", printing.voltage_range(ac)
    if q := [row.q_mvar for row in result.inverters]:
        spread = f", each {min(q):z.4g} to {max(q):z.4g}" if len(q) > _MOST_INVERTERS else ""
        title = "Output" if _is_tracking(result) else "Set-points"
        yield title, f"{result.total_q_mvar:z.4g} MVAr from {_count(len(q), 'inverter')}{spread}"
    policies = Counter(row.policy for row in result.inverters)
    if set(policies) - {"fixed"}:
        yield "Policies", ", ".join(f"{number:,} {policy}" for policy, number in policies.most_common())
    if not _is_tracking(result):
        if reserve := sum(row.reserve_mvar for row in result.inverters):
            yield "Reserve", f"{reserve:.4g} MVAr kept free for the droop"
        yield "Binding", _limits(result.binding)
    if result.central is not None:
        yield "Central gap", f"{result.central.gap:+.1e} of the losses"


def _losses(before: float | None, after: float | None) -> str:
    return f"{printing.kilowatts(before)} before (q = 0), {printing.kilowatts(after)} after"


def _limits(limits: list[LimitRow]) -> str:
    places = defaultdict(list)
    for row in limits:
        places[row.limit].append(row.bus)
    return "\n".join(f"{limit} at {listed(buses)}" for limit, buses in places.items()) or "no limit"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
