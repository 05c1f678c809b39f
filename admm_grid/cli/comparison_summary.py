"""The short account of a comparison."""

from rich.filesize import decimal

from admm_grid.cli import printing
from admm_grid.results.comparison import Comparison, MethodRow

_HEADERS = ("method", "best with", "status", "gap", "violation", "exchanges\nto target", "sent\nto target")
_ENDS = {"iteration_limit": "gave up"}


def print_comparison(comparison: Comparison) -> None:
    facts = [("Study", comparison.name), ("Limits", comparison.limits_in_force)]
    facts += [("Objective", comparison.objective_change), ("Target", comparison.target)]
    facts += [("Note", note) for note in comparison.notes]
    table = printing.columns(_HEADERS, map(_cells, comparison.methods))
    table.padding = (0, 0, 0, 1)
    printing.console().print(printing.facts(facts), "", table, "")


def _cells(row: MethodRow) -> list[str]:
    errors = (
        ("no flow", "") if row.gap is None else (f"{row.gap:+.1e}", f"{row.violation:.1e}" if row.violation else "0")
    )
    effort = (
        ("never", "") if row.bytes_to_target is None else (f"{row.exchanges_to_target:,}", decimal(row.bytes_to_target))
    )
    return [row.method, row.parameters.replace(" = ", "="), _ENDS.get(row.status, row.status), *errors, *effort]
