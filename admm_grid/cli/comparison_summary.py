"""The short account of a comparison."""

from rich.filesize import decimal

from admm_grid.cli import printing
from admm_grid.results.comparison import Comparison, MethodRow

_ENDS = {"iteration_limit": "gave up"}


def print_comparison(comparison: Comparison) -> None:
    facts = [("Study", comparison.name), ("Limits", comparison.limits_in_force)]
    facts += [("Objective", comparison.objective_change), ("Target", comparison.target)]
    facts += [("Seeds", f"{comparison.seeds}; each row is the median run")] * (comparison.seeds > 1)
    facts += [("Note", note) for note in comparison.notes]
    outcomes = printing.columns(
        ("method", "best with", "status", "gap", "violation"), map(_outcome, comparison.methods)
    )
    headers = ["method", "exchanges\nto target", "sent\nto target", "of that,\nits own"]
    headers += ["runs on\ntarget", "their\nexchanges"] * (comparison.seeds > 1)
    efforts = printing.columns(headers, (_effort(row)[: len(headers)] for row in comparison.methods))
    printing.console().print(printing.facts(facts), "", outcomes, "", efforts, "")


def _outcome(row: MethodRow) -> list[str]:
    errors = (
        ("no flow", "") if row.gap is None else (f"{row.gap:+.1e}", f"{row.violation:.1e}" if row.violation else "0")
    )
    return [row.method, row.parameters.replace(" = ", "="), _ENDS.get(row.status, row.status), *errors]


def _effort(row: MethodRow) -> list[str]:
    spread = [
        f"{row.runs_on_target}",
        f"{row.fewest_exchanges:,} to {row.most_exchanges:,}" if row.runs_on_target else "",
    ]
    if row.bytes_to_target is None:
        return [row.method, "never", "", "", *spread]
    sizes = (decimal(size or 0) for size in (row.bytes_to_target, row.algorithm_bytes_to_target))
    return [row.method, f"{row.exchanges_to_target:,}", *sizes, *spread]
