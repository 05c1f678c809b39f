"""The measured violation rates, against the risk level."""

from itertools import cycle

import numpy as np

from admm_grid.report.figures import style
from admm_grid.report.figures.canvas import Canvas
from admm_grid.report.promise import is_capped, joint_limit, promise_of, promises, worst_limits
from admm_grid.results.result import Result
from admm_grid.results.validation import RateRow, Validation

_MOST_LIMITS = 12
_LONGEST_OWN_NAME = 28
_ROW_INCHES = 0.15
_PROMISE_LOOKS = ((style.RED, "--"), (style.GREEN, "-."), ("black", ":"), (style.BLUE, "--"))
_LIMITS = {
    "v_min": "Low voltage",
    "v_max": "High voltage",
    "line": "Line rating",
    "q_min": "Absorption",
    "q_max": "Injection",
    "rating": "Overload",
    "power_factor": "Power factor",
    "storage": "Storage",
}
_GRID_LIMITS = _LIMITS | {
    "p_min": "Lowest output",
    "p_max": "Highest output",
    "q_min": "Lowest reactive output",
    "q_max": "Highest reactive output",
}


def violation_rates(result: Result, validation: Validation, canvas: Canvas) -> None:
    """The joint rate and the limits broken most often, each with its confidence interval."""
    broken, worst = sum(row.rate > 0 for row in validation.limits), worst_limits(result, validation, _MOST_LIMITS)
    axes = canvas.axes(1.0 + _ROW_INCHES * (len(worst) + 1))
    joint = (validation.joint_rate, validation.joint_low, validation.joint_high)
    rate, low, high = 100 * np.array([joint, *((row.rate, row.low, row.high) for row in worst)]).T
    y, colours = np.arange(len(rate)), [style.ORANGE] + [style.BLUE] * len(worst)
    axes.hlines(y, low, high, colors="black", lw=0.8, zorder=4, label="95% interval")
    axes.barh(y, rate, 0.6, color=colours, alpha=0.6)
    made = promises(result)
    for promise, (colour, dashes) in zip(made, cycle(_PROMISE_LOOKS), strict=False):
        bounded = [promise.is_joint, *(promise_of(made, row) is promise for row in worst)]
        # A line crosses only the bars that it bounds. With none of them, it stands below the last bar.
        at = y[bounded] if any(bounded) else np.array([len(y)])
        span = [at.min() - 0.5, at.max() + 0.5]
        axes.plot([100 * promise.epsilon] * 2, span, color=colour, ls=dashes, lw=0.8, label=f"ε = {promise}")

    axes.set_yticks(y, [f"Any {joint_limit(result)}", *(_name(result, row) for row in worst)], parse_math=False)
    axes.tick_params(axis="y", length=0)
    axes.set(xlabel=f"Violation rate (% of {validation.samples:,} samples)", xlim=(0, None))
    axes.set_ylim(axes.dataLim.ymax + 0.2, -0.6)
    if broken > len(worst):
        axes.set_title(f"The worst {len(worst)} of {broken:,} broken limits", loc="right", size=7, pad=2)
    canvas.legend(columns=2)


def _name(result: Result, row: RateRow) -> str:
    if result.study.settings.transmission:
        place = style.bus_label(row.bus)
        return f"Line {place}" if row.limit == "line" else f"{_GRID_LIMITS.get(row.limit, row.limit)}, bus {place}"
    if row.limit == "own":
        return str(row.bus)[:_LONGEST_OWN_NAME]
    limit = _LIMITS.get(row.limit, row.limit) + (" capped" if is_capped(result, row) else "")
    return f"{limit}, {'' if '.' in str(row.bus) else 'bus '}{style.bus_label(row.bus)}"
