"""Each inverter's reactive set-point against its limits."""

import numpy as np
from matplotlib.figure import Figure

from admm_grid.report.figures import style
from admm_grid.results.result import Result


def setpoints(result: Result) -> Figure:
    """By bus; or, when there are too many to name, ranked as shares of their ratings."""
    figure = style.column_figure(result, 2.3)
    axes = figure.subplots()
    rows = result.inverters
    named = len(rows) <= style.MOST_NAMED
    central = result.central.q_mvar if result.central else [np.nan] * len(rows)
    columns = ("q_mvar", "q_min_mvar", "q_max_mvar", "capacity_mvar", "reserve_mvar", "reference_q_mvar")
    table = np.column_stack([[[getattr(row, name) for name in columns] for row in rows], central])
    tracking = result.study.settings.control.mode == "tracking"
    *_, prefix, per_mega = result.study.network.terms
    if named:
        table *= per_mega
    else:
        table /= np.array([[row.rating_mva or 1.0] for row in rows])
        table = table[np.argsort(table[:, 0], kind="stable")]
    q, low, high, capacity, reserve, reference, optimum = table.T
    x = np.arange(1, len(rows) + 1)

    ranges = [(-capacity, capacity, style.PALE, "Capacity")]
    if not tracking:
        ranges.append((low, high, style.LIGHT, "With margin"))
        if reserve.any():
            ranges.append((high, high + reserve, style.ORANGE, "Droop reserve"))
    for bottom, top, colour, label in ranges:
        if named:
            axes.bar(x, top - bottom, 0.6, bottom, color=colour, label=label)
        else:
            axes.stairs(top, np.arange(len(rows) + 1) + 0.5, baseline=bottom, fill=True, color=colour, label=label)
    axes.axhline(0, color=style.GREY, lw=0.4)
    size = style.marker_size(len(rows))
    axes.plot(x, q, "o", ms=size, mew=0, color=style.BLUE, zorder=3, label="Output" if tracking else "Set-point")
    if tracking:
        axes.plot(x, reference, "_", ms=2.5 * size, mew=size / 4, color=style.ORANGE, label="Reference")
    if result.central:
        axes.plot(x, optimum, "+", ms=1.7 * size, mew=size / 7, color="black", label="Central")

    axes.use_sticky_edges = False
    if named:
        style.name_places(axes, [row.bus for row in rows], result.study.network.terms.connection)
        axes.set_ylabel(f"Reactive injection ({prefix}VAr)")
    else:
        axes.set(xlabel="Inverters, ranked by set-point", ylabel="Reactive injection / rating")
        axes.margins(x=0.01)
    style.legend(figure, columns=3 if len(ranges) > 2 else 4)
    return figure
