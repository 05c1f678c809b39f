"""Each inverter's reactive set-point against its limits, and any cap against its forecast."""

import numpy as np

from admm_grid.report.figures import style
from admm_grid.report.figures.canvas import Canvas
from admm_grid.results.result import Result

_LEAST_SEEN = 0.02
"""Of the largest capacity. Margins that take less would leave a legend entry with nothing to see."""


def setpoints(result: Result, canvas: Canvas) -> None:
    """By bus; or, when there are too many to name, ranked as shares of their ratings."""
    rows, has_caps = result.inverters, any(row.p_limit_mw is not None for row in result.inverters)
    has_reserve = any(row.reserve_mvar for row in rows) and result.study.settings.control.mode != "tracking"
    heights = [1.6, *[0.7] * has_reserve, *[1.3] * has_caps]
    named = len(rows) <= style.MOST_NAMED
    inches = 0.8 + sum(heights) + named * style.inches_for_names([row.bus for row in rows])
    axes, *below = panels = canvas.panels(inches, len(heights), sharex=True, height_ratios=heights)
    central = result.central.q_mvar if result.central else [np.nan] * len(rows)
    columns = ("q_mvar", "q_min_mvar", "q_max_mvar", "capacity_mvar", "reserve_mvar", "reference_q_mvar")
    table = np.column_stack([[[getattr(row, name) for name in columns] for row in rows], central])
    forecasts = [unit.forecast_mw or 0.0 for unit in result.study.settings.inverter] if has_caps else [0.0] * len(rows)
    table = np.column_stack([table, forecasts, np.array([row.p_limit_mw for row in rows], dtype=float)])
    tracking = result.study.settings.control.mode == "tracking"
    *_, prefix, per_mega = result.study.network.terms
    if named:
        table *= per_mega
    else:
        table /= np.array([[row.rating_mva or 1.0] for row in rows])
        table = table[np.argsort(table[:, 0], kind="stable")]
    q, low, high, capacity, reserve, reference, optimum, forecast, cap = table.T
    x = np.arange(1, len(rows) + 1)

    whole = (-capacity, capacity, "#D0D0D0", "Capacity")
    ranges = [whole] if tracking else [whole, (low, high, "#6FB7E3", "Range left by the margins")]
    if not tracking and (2 * capacity - (high - low)).max() < _LEAST_SEEN * capacity.max():
        ranges = [(low, high, "#6FB7E3", "Range")]
    for bottom, top, colour, label in ranges:
        if named:
            axes.bar(x, top - bottom, 0.6, bottom, color=colour, label=label)
        else:
            axes.stairs(top, np.arange(len(rows) + 1) + 0.5, baseline=bottom, fill=True, color=colour, label=label)
    axes.axhline(0, color=style.GREY, lw=0.4)
    size = style.marker_size(len(rows))
    axes.plot(x, q, "o", ms=size, mew=0, color=style.NAVY, zorder=3, label="Output" if tracking else "Set-point")
    if tracking:
        axes.plot(x, reference, "_", ms=2.5 * size, mew=size / 4, color=style.ORANGE, label="Reference")
    if result.central:
        axes.plot(x, optimum, "+", ms=1.7 * size, mew=size / 7, color="black", label="Central optimum")

    axes.use_sticky_edges = False
    axes.set_ylabel(f"Reactive injection ({prefix}VAr)" if named else "Reactive injection / rating")
    # Beside the whole range, the reserve would be too thin to see.
    for axes in below[:has_reserve]:
        axes.bar(x, reserve, 0.6 if named else 1.0, color=style.ORANGE)
        axes.set_ylabel(f"Droop reserve\n({prefix}VAr)" if named else "Droop reserve\n/ rating")
    for axes in below[has_reserve:]:
        axes.bar(x, forecast, 0.6 if named else 1.0, color=style.PALETTE[2], alpha=0.5, label="PV forecast")
        axes.plot(x, cap, "_", ms=2.5 * size, mew=max(size / 3, 0.8), color="black", label="Cap")
        axes.set_ylabel(f"Active power ({prefix}W)" if named else "Active power / rating")
    canvas.align_labels()
    axes = panels[-1]
    if named:
        style.name_places(axes, [row.bus for row in rows], result.study.network.terms.connection)
    else:
        axes.set_xlabel("Inverters, ranked by set-point")
        axes.margins(x=0.01)
    canvas.legend(columns=3 if has_caps else 2)
