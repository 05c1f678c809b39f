"""The short account of a run."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator

from rich.filesize import decimal
from rich.table import Table

from admm_grid.cli import printing
from admm_grid.errors import HAS_PLAN
from admm_grid.report.nodes import bus_of
from admm_grid.results.result import LimitRow, Result
from admm_grid.runs.explaining import NO_ROOM
from admm_grid.study.limits_in_force import limits_in_force
from admm_grid.wording import listed

_MOST_INVERTERS = 12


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
    if any(row.p_limit_mw is not None for row in result.inverters):
        numbers.append("p_limit_mw")
    *_, prefix, per_mega = result.study.network.terms
    digits = 4 if prefix == "M" else 2
    rows = [[str(getattr(row, name)) for name in words] for row in result.inverters]
    for cells, row in zip(rows, result.inverters, strict=True):
        cells += ["" if (mega := getattr(row, name)) is None else f"{per_mega * mega:z.{digits}f}" for name in numbers]
    headers = [re.sub("m(w|var)$", rf"{prefix.lower()}\1", name) for name in numbers]
    return printing.columns(words + headers, rows)


def _is_tracking(result: Result) -> bool:
    return result.study.settings.control.mode == "tracking"


def _facts(result: Result) -> Iterator[tuple[str, str]]:
    yield "Study", result.study.name
    yield "Status", f"{printing.STATUS[result.status]}, {_effort(result)}"
    if (solver := result.study.settings.solver).method not in ("admm", "central"):
        values = getattr(solver, solver.parameter_table) or {}
        yield "Algorithm", ", ".join([solver.method, *(f"{name} = {value:g}" for name, value in values.items())])
    yield "Model", _model(result)
    yield "Limits", limits_in_force(result.study, len(result.widened))
    if not _is_tracking(result):
        yield "Objective", result.objective_change or _objective(result)
    if result.messages or result.pass_messages:
        yield "Messages", _traffic(result)
    if result.agents > 1 and result.largest_area_share is not None:
        children = "1 child" if result.most_children == 1 else f"{result.most_children:,} children"
        yield (
            "Areas",
            f"at most {result.largest_area_share:.0%} of the feeder and {children} each; depth {result.depth}",
        )
    # The numbers of a failed run are not an answer; they stay in its folder.
    if result.status in HAS_PLAN:
        yield from _findings(result)
    for note in result.notes:
        yield "Note", note


def _effort(result: Result) -> str:
    seconds = f"{result.solve_seconds:.2f} s"
    if result.study.settings.solver.method == "central":
        return f"central solve, {seconds}"
    agents, ranks = printing.count(result.agents, "agent"), printing.count(result.ranks, "rank")
    rounds = len({row.round for row in result.history})
    effort = printing.count(result.iterations, "iteration") + (f" in {rounds} rounds" if rounds > 1 else "")
    if on_path := sum(row.kind == "newton" for row in result.history):
        effort += f" ({on_path:,} along the central path)"
    if _is_tracking(result) and not result.iterations:
        effort = "power-flow passes"
    return f"{effort}, {agents} on {ranks}, {seconds}"


def _traffic(result: Result) -> str:
    count, size, lost = (
        result.all_messages,
        result.all_bytes,
        result.dropped_messages,
    )
    dropped = f", {lost:,} dropped ({lost / count:.1%})" if lost else ""
    iterating = f"{result.messages:,} in iterations ({decimal(result.message_bytes)})"
    passing = f"{result.pass_messages:,} in passes ({decimal(result.pass_bytes)})"
    exchanges = printing.count(result.exchanges, "exchange")
    own = "" if result.algorithm_bytes is None else f"\n{decimal(result.algorithm_bytes)} are the algorithm's own"
    return f"{count:,} ({decimal(size)}) in {exchanges}{dropped}\n{iterating}, {passing}{own}"


def _objective(result: Result) -> str:
    return result.study.objective.words


def _model(result: Result) -> str:
    settings = result.study.settings
    model, risk = result.study.network.terms.ac_model if settings.solver.model == "ac" else "linear", settings.risk
    if _is_tracking(result):
        return f"{model}, tracking given references; limits are checked, not enforced"
    if risk.method == "none":
        return f"{model}, no margins"
    found = result.safety_factor is not None and result.status == "converged"
    factor = f", safety factor {result.safety_factor:.3f}" if found else ""
    inverters = f" ({risk.inverter_epsilon:g} for inverters)" if risk.inverter_epsilon else ""
    return f"{model}, {risk.method} margins at epsilon = {risk.epsilon:g}{inverters}{factor}"


def _findings(result: Result) -> Iterator[tuple[str, str]]:
    # With the AC model the linear figures are only a means, and may lie beyond a limit that holds.
    if result.study.settings.solver.model != "ac":
        yield "Linear losses", _losses(result.initial_losses_kw, result.losses_kw)
        yield "Linear voltage", printing.voltage_range([(row.v_pu, row.bus) for row in result.buses])
    yield "AC losses", _losses(result.initial_ac_losses_kw, result.ac_losses_kw)
    if result.expected_lost_kw is not None:
        change = _losses(result.initial_expected_lost_kw, result.expected_lost_kw)
        yield "Expected loss", f"{change}, of which {printing.kilowatts(result.curtailed_kw)} is PV"
    yield from _voltages(result)
    if result.total_vuf_percent is not None:
        yield from _unbalance(result)
    *_, prefix, per_mega = result.study.network.terms
    if q := [per_mega * row.q_mvar for row in result.inverters]:
        spread = f", each {_digits(min(q))} to {_digits(max(q))}" if len(q) > _MOST_INVERTERS else ""
        total = f"{_digits(per_mega * result.total_q_mvar)} {prefix}VAr from {printing.count(len(q), 'inverter')}"
        yield "Output" if _is_tracking(result) else "Set-points", total + spread
    yield from _curtailment(result)
    yield from _switches(result)
    policies = Counter(row.policy for row in result.inverters)
    if set(policies) - {"fixed"}:
        yield "Policies", ", ".join(f"{number:,} {policy}" for policy, number in policies.most_common())
    if not _is_tracking(result):
        if reserve := sum(row.reserve_mvar for row in result.inverters):
            yield "Reserve", f"{_digits(per_mega * reserve)} {prefix}VAr kept free for the droop"
        if result.status == "converged":
            yield "Binding", _binding(result)
        if result.widened:
            yield "Widened", "\n".join(_widened(result))
    if result.central is not None:
        yield (
            "Central gap",
            f"{result.central.gap:+.1e} of {_objective(result)}{' and curtailment' if result.curtailed_kw else ''}",
        )


def _binding(result: Result) -> str:
    """An inverter whose range is a point is at both of its limits."""
    stuck = sum(row.q_max_mvar - row.q_min_mvar < NO_ROOM * row.rating_mva for row in result.inverters)
    no_room = f"no reactive room in {printing.count(stuck, 'inverter')}" if stuck else ""
    return "\n".join(filter(None, [_limits(result.binding, result), no_room])) or "no limit"


def _voltages(result: Result) -> Iterator[tuple[str, str]]:
    feeder = result.study.per_unit.feeder
    dead = set(feeder.name[feeder.is_dead])
    live = [row for row in result.buses if row.bus not in dead]
    for title, column in (("AC voltage before", "initial_v_pu"), ("AC voltage after", "limited_v_pu")):
        if voltages := [(v, row.bus) for row in live if (v := getattr(row, column)) is not None]:
            yield title, printing.voltage_range(voltages)
    if result.broken_before or result.broken_after:
        yield "Broken before", _limits(result.broken_before, result) or "no limit"
        yield "Broken after", _limits(result.broken_after, result) or "no limit"


def _curtailment(result: Result) -> Iterator[tuple[str, str]]:
    if not (shares := [row.curtailed_share for row in result.inverters if row.curtailed_kw]):
        if result.study.settings.control.curtailment != "none":
            yield "Curtailed", "nothing"
        return
    pairs = zip(result.study.settings.inverter, result.inverters, strict=True)
    caps = sum(row.p_limit_mw is not None and row.p_limit_mw < (unit.p_limit_mw or math.inf) for unit, row in pairs)
    causes = [f"caps on {printing.count(caps, 'inverter')}"] if caps else []
    if len(shares) > caps:
        causes.append(f"{printing.count(len(shares) - caps, 'inverter')} giving up active power")
    capped = f"{printing.kilowatts(result.curtailed_kw)} expected, by {' and '.join(causes)}"
    yield (
        "Curtailed",
        f"{capped}\nup to {max(shares):.1%} of one's output; the shares spread over {result.curtailment_spread:.1%}",
    )
    if result.price_of_fairness_kw is not None:
        yield "Price of fairness", f"{printing.kilowatts(result.price_of_fairness_kw)} more in losses and curtailment"


def _switches(result: Result) -> Iterator[tuple[str, str]]:
    if result.regulators:
        yield (
            "Taps",
            ", ".join(f"{row.name} {row.tap}{' (reversed)' * bool(row.reversed)}" for row in result.regulators),
        )
    if result.capacitors:
        yield "Capacitors", ", ".join(f"{row.capacitor} {'on' if row.closed else 'off'}" for row in result.capacitors)


def _widened(result: Result) -> Iterator[str]:
    for kind in dict.fromkeys(row.limit for row in result.widened):
        rows = sorted(
            (row for row in result.widened if row.limit == kind), key=lambda row: -abs(row.widened - row.given)
        )
        most = abs(rows[0].widened - rows[0].given)
        by = f"{most:.1%} of the rating" if kind == "line" else f"{most:.4f} pu"
        yield f"{_limits([LimitRow(kind, row.bus) for row in rows], result)}, by up to {by}"


def _unbalance(result: Result) -> Iterator[tuple[str, str]]:
    def describe(total: float | None, column: str) -> tuple[str, str]:
        if total is None:
            return "no solution", "no solution"
        factors = [(vuf, bus_of(row.bus)) for row in result.buses if (vuf := getattr(row, column)) is not None]
        return f"{total:,.3f}%", printing.highest_vuf(factors)

    before = describe(result.initial_total_vuf_percent, "initial_vuf_percent")
    after = describe(result.total_vuf_percent, "vuf_percent")
    for title, *change in zip(("Sum of VUFs", "Highest VUF"), before, after, strict=True):
        yield title, _change(*change)


def _losses(before: float | None, after: float | None) -> str:
    return _change(printing.kilowatts(before), printing.kilowatts(after))


def _change(before: str, after: str) -> str:
    return f"{before} before (q = 0), {after} after"


def _digits(power: float) -> str:
    return f"{power:z.4g}" if abs(power) < 1000 else f"{power:,.0f}"


def _limits(limits: list[LimitRow], result: Result) -> str:
    places = defaultdict(list)
    for row in limits:
        places[row.limit].append(row.bus)
    nouns = defaultdict(lambda: result.study.network.terms.nouns, line=result.study.per_unit.line_nouns)
    lines = [f"{limit} at {listed(buses, *nouns[limit])}" for limit, buses in places.items() if limit != "own"]
    return "\n".join(lines + ([listed(places["own"], "your limit", "your limits")] if "own" in places else []))
