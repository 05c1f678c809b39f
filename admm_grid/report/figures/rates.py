"""The measured violation rates, against the risk level."""

import numpy as np
from matplotlib.figure import Figure

from admm_grid.report.figures import style
from admm_grid.report.promise import promised_for
from admm_grid.study.result import Result
from admm_grid.study.validation import Validation

_MOST_LIMITS = 12
_ROW_INCHES = 0.15
_LIMITS = {
    "v_min": "Low voltage",
    "v_max": "High voltage",
    "line": "Line rating",
    "q_min": "Absorption",
    "q_max": "Injection",
    "power_factor": "Power factor",
    "storage": "Storage",
}


def violation_rates(result: Result, validation: Validation) -> Figure:
    """The joint rate and the limits broken most often, each with its confidence interval."""
    broken = sorted((row for row in validation.limits if row.rate), key=lambda row: -row.rate)
    worst = broken[:_MOST_LIMITS]
    figure = style.column_figure(result, 1.0 + _ROW_INCHES * (len(worst) + 1))
    axes = figure.subplots()
    joint = (validation.joint_rate, validation.joint_low, validation.joint_high)
    rate, low, high = 100 * np.array([joint, *((row.rate, row.low, row.high) for row in worst)]).T
    y, colours = np.arange(len(rate)), [style.ORANGE] + [style.BLUE] * len(worst)
    axes.hlines(y, low, high, colors="black", lw=0.8, zorder=4, label="95% interval")
    axes.barh(y, rate, 0.6, color=colours, alpha=0.6)
    if scope := promised_for(result):
        # A promise for each limit says nothing of the joint rate, so its line stops short of that bar.
        top = 0.5 if scope == "each limit" and worst else -0.5
        percent = 100 * validation.epsilon
        label = f"ε = {percent:g}% for {scope}"
        axes.plot([percent, percent], [top, len(y) - 0.5], color=style.RED, ls="--", lw=0.8, label=label)

    names = [f"{_LIMITS.get(row.limit, row.limit)}, bus {style.bus_label(row.bus)}" for row in worst]
    axes.set_yticks(y, ["Any limit", *names], parse_math=False)
    axes.tick_params(axis="y", length=0)
    axes.set(xlabel=f"Violations (% of {validation.samples:,} samples)", xlim=(0, None), ylim=(len(y) - 0.4, -0.6))
    if len(broken) > len(worst):
        axes.set_title(f"The worst {len(worst)} of {len(broken):,} broken limits", loc="right", size=7, pad=2)
    style.legend(figure)
    return figure
