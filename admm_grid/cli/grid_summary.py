"""The short account of a run on a meshed grid."""

from collections.abc import Iterable, Iterator

from admm_grid.cli import printing
from admm_grid.report.promise import promises
from admm_grid.results.result import Result
from admm_grid.study.limits_in_force import limits_in_force
from admm_grid.transmission.limit_names import limits_in_words

_MOST_GENERATORS = 12
_BOUNDS = {"exact": "two-sided", "inner": "inner one-sided", "outer": "outer one-sided"}


def print_grid_summary(result: Result) -> None:
    """Many generators are left to generators.csv."""
    head = [("Study", result.study.name), _status(result), ("Model", f"{_model(result)}, {_method(result)}")]
    columns = [*_outputs(result), "p_min_mw", "p_max_mw", "participation"]
    if any(row.p_margin_mw for row in result.generators):
        columns.append("p_margin_mw")
    facts = [*head, ("Limits", limits_in_force(result.study)), *_findings(result)]
    if result.details:
        facts.append(("Details", "\n".join(f"{name} = {value:z,.7g}" for name, value in result.details.items())))
    _print(result, facts, columns if len(result.generators) <= _MOST_GENERATORS else [])
    print()


def print_opf(result: Result) -> None:
    head = [("Case", result.study.network.name), _status(result), ("Model", _model(result))]
    _print(result, [*head, *_findings(result)], [*_outputs(result), "p_min_mw", "p_max_mw"])


def _print(result: Result, facts: Iterable[tuple[str, str]], columns: list[str]) -> None:
    console = printing.console()
    console.print(printing.facts([*facts, *(("Note", note) for note in result.notes)]))
    if result.generators and columns:
        rows = ([str(row.bus), *(_cell(getattr(row, name), name) for name in columns)] for row in result.generators)
        console.print()
        console.print(printing.columns(["generator", *columns], rows))


def _cell(value: float | None, column: str) -> str:
    return "" if value is None else f"{value:z.{4 if column == 'participation' else 2}f}"


def _model(result: Result) -> str:
    return result.study.problem.settings.model.upper()


def _outputs(result: Result) -> list[str]:
    return ["p_mw"] if _model(result) == "DC" else ["p_mw", "q_mvar"]


def _status(result: Result) -> tuple[str, str]:
    steps = f", {printing.count(result.iterations, 'step')}" if result.iterations > 1 else ""
    return "Status", f"{printing.STATUS[result.status]}, central solve{steps}, {result.solve_seconds:.2f} s"


def _method(result: Result) -> str:
    risk, settings = result.study.settings.risk, result.study.problem.settings
    if risk.method == "none":
        return "no margins"
    if any(promise.is_joint for promise in promises(result)):
        approach = "joint chance constraint" if risk.method == "joint" else "scenario approach"
        return f"{approach} at epsilon = {risk.epsilon:g}"
    bound = f"{_BOUNDS[settings.bound]} " if risk.method == "moment" else ""
    generators = f" ({settings.generator_epsilon:g} for generators)" if settings.generator_epsilon else ""
    single = "".join(f", {promise.epsilon:g} for {promise.scope}" for promise in promises(result) if promise.places)
    return f"{bound}{risk.method} margins at epsilon = {risk.epsilon:g}{generators}{single}"


def _findings(result: Result) -> Iterator[tuple[str, str]]:
    if result.status != "converged":
        return
    yield "Cost", f"{result.cost:,.2f} per hour"
    total = sum(row.p_mw for row in result.generators)
    yield "Generation", f"{total:,.2f} MW from {printing.count(len(result.generators), 'generator')}"
    if result.wind:
        wind = sum(row.p_mw for row in result.wind)
        yield "Wind", f"{wind:,.2f} MW forecast at {printing.count(len(result.wind), 'farm')}"
    if _model(result) != "DC":
        yield "Losses", printing.megawatts(result.losses_kw)
        yield "Voltage", printing.voltage_range([(row.v_pu, row.bus) for row in result.buses])
    binding = limits_in_words(((row.limit, row.bus) for row in result.binding), "\n")
    yield "Binding", binding or "no limit at the forecast"
