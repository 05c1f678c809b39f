"""The short account of a validation."""

from collections.abc import Iterator

from admm_grid.cli import printing
from admm_grid.report.promise import promised_for
from admm_grid.study.result import Result
from admm_grid.study.validation import Validation

_MOST_LIMITS = 5


def print_validation(result: Result, validation: Validation) -> None:
    console = printing.console()
    console.print(printing.facts(_facts(result, validation)))
    worst = sorted((row for row in validation.limits if row.rate), key=lambda row: -row.rate)[:_MOST_LIMITS]
    if worst:
        rows = ([row.limit, str(row.bus), _percent(row.rate), _interval(row.low, row.high)] for row in worst)
        console.print()
        console.print(printing.columns(["worst limits", "bus", "rate", "95% interval"], rows))
    console.print()


def _facts(result: Result, validation: Validation) -> Iterator[tuple[str, str]]:
    yield "Study", result.study.name
    yield "Samples", f"{validation.samples:,}, {validation.distribution}, seed {validation.seed}"
    yield "Promised", _promise(result, validation)
    broken = sum(row.rate > 0 for row in validation.limits)
    yield (
        "Worst rate",
        f"{_percent(validation.worst_rate)}; {broken:,} of {len(validation.limits):,} limits ever broken",
    )
    interval = _interval(validation.joint_low, validation.joint_high)
    yield "Joint rate", f"{_percent(validation.joint_rate)} (95% interval {interval})"
    yield "Mean AC losses", printing.kilowatts(validation.mean_losses_kw)
    failed = f"{validation.failed_samples:,} with no power flow or equilibrium, counted as violations"
    yield "Failed samples", failed if validation.failed_samples else "none"
    if validation.unsettled_samples:
        yield "Unsettled", f"{validation.unsettled_samples:,} of those have a control loop that does not settle"


def _promise(result: Result, validation: Validation) -> str:
    if (scope := promised_for(result)) is None:
        return "nothing: the run kept no margins"
    return f"at most {100 * validation.epsilon:g}% for {scope} ({validation.method})"


def _interval(low: float, high: float) -> str:
    return f"{_percent(low)} to {_percent(high)}"


def _percent(rate: float) -> str:
    """A rare violation keeps two digits, lest it read as none."""
    return f"{100 * rate:.2g}%" if rate < 0.001 else f"{rate:.2%}"
