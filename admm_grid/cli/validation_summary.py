"""The short account of a validation."""

from collections.abc import Iterator

from admm_grid.cli import printing
from admm_grid.report.promise import is_capped, is_outer_bound, joint_limit, promises, worst_limits
from admm_grid.results.result import Result
from admm_grid.results.validation import RateRow, Validation
from admm_grid.wording import figure_of

_MOST_LIMITS = 6


def print_validation(result: Result, validation: Validation) -> None:
    console = printing.console()
    console.print(printing.facts(_facts(result, validation)))
    if worst := worst_limits(result, validation, _MOST_LIMITS):
        rows = ([_limit(result, row), str(row.bus), _percent(row.rate), _interval(row.low, row.high)] for row in worst)
        console.print()
        place = "bus or line" if result.study.settings.transmission else "bus"
        console.print(printing.columns(["worst limits", place, "rate", "95% interval"], rows))
    console.print()


def _facts(result: Result, validation: Validation) -> Iterator[tuple[str, str]]:
    yield "Study", result.study.name
    if validation.warning:
        yield "Plan", validation.warning
    grid = result.study.settings.transmission
    is_dc = grid is not None and grid.model == "dc"
    if grid:
        yield "Network", "DC, without losses, voltages or reactive power" if is_dc else "AC"
    own = " (in sample: the plan's own)" if validation.in_sample else ""
    yield "Samples", f"{validation.samples:,}, {validation.distribution}, seed {validation.seed}{own}"
    yield "Limits", validation.limits_in_force
    yield "Promised", _promise(result, validation)
    broken = sum(row.rate > 0 for row in validation.limits)
    yield (
        "Worst rate",
        f"{_percent(validation.worst_rate)}; {broken:,} of {len(validation.limits):,} limits ever broken",
    )
    if not is_dc and validation.worst_voltage_rate < validation.worst_rate:
        yield "Worst voltage rate", _percent(validation.worst_voltage_rate)
    if capped := [row.rate for row in validation.limits if row.rate and is_capped(result, row)]:
        asked = f"in up to {_percent(max(capped))} of samples an inverter was asked for more than it could give"
        yield "Capped", f"{asked} (q_min, q_max), and kept to its rating"
    counted = "" if (limit := joint_limit(result)) == "limit" else f", of {limit}s only"
    interval = _interval(validation.joint_low, validation.joint_high)
    yield "Joint rate", f"{_percent(validation.joint_rate)} (95% interval {interval}){counted}"
    if is_dc:
        return
    if result.objective_change:
        mean = validation.mean_objective_value
        yield "Objective", result.objective_change + ("" if mean is None else f", {figure_of(mean)} on average")
    yield "Mean AC losses", (printing.megawatts if grid else printing.kilowatts)(validation.mean_losses_kw)
    if validation.mean_curtailed_kw:
        yield "Mean curtailed", printing.kilowatts(validation.mean_curtailed_kw)
    if validation.switched_rate is not None:
        yield "Switching", f"in {_percent(validation.switched_rate)} of samples a tap or a capacitor moves"
    if validation.mean_total_vuf_percent is not None:
        yield "Mean sum of VUFs", f"{validation.mean_total_vuf_percent:,.3f}%"
    lacking = "power flow" if grid else "power flow or equilibrium"
    failed = f"{validation.failed_samples:,} with no {lacking}, counted as violations"
    yield "Failed samples", failed if validation.failed_samples else "none"
    if validation.unsettled_samples:
        yield "Unsettled", f"{validation.unsettled_samples:,} of those have a control loop that does not settle"


def _promise(result: Result, validation: Validation) -> str:
    if is_outer_bound(result):
        return f"nothing firm: the outer bound allows {100 * validation.epsilon:g}% on each side of every range"
    if not (made := promises(result)):
        return "nothing: the run kept no margins"
    return f"at most {' and '.join(map(str, made))} ({validation.method}){', as widened' if result.widened else ''}"


def _limit(result: Result, row: RateRow) -> str:
    return f"{row.limit} (capped)" if is_capped(result, row) else row.limit


def _interval(low: float, high: float) -> str:
    return f"{_percent(low)} to {_percent(high)}"


def _percent(rate: float) -> str:
    """A rare violation keeps two digits, lest it read as none."""
    return f"{100 * rate:.2g}%" if rate < 0.001 else f"{rate:.2%}"
