"""The voltage unbalance factor of each three-phase bus."""

import numpy as np
from matplotlib.figure import Figure

from admm_grid.report.figures import style
from admm_grid.report.figures.tree import TreeLayout
from admm_grid.report.nodes import by_bus
from admm_grid.results.result import Result

_BAR_WIDTH = 0.38


def unbalance(result: Result) -> Figure:
    """With and without the inverters' reactive power: by bus, or along the feeder if there are too many to name."""
    figure = style.column_figure(result, 2.3)
    axes = figure.subplots()
    buses = by_bus(result)
    before, after = np.array([[row.initial_vuf_percent, row.vuf_percent] for row in buses], dtype=float).T
    at = np.flatnonzero(np.isfinite(after))
    tracking = result.study.settings.control.mode == "tracking"
    cases = (
        (before, "$q$ = 0", style.ORANGE, -_BAR_WIDTH / 2),
        (after, "With outputs" if tracking else "With set-points", style.BLUE, _BAR_WIDTH / 2),
    )
    named, tree = len(at) <= style.MOST_NAMED, TreeLayout.of(buses)
    for vuf, name, colour, shift in cases:
        # The feeder may have no power flow without the inverters' help.
        if not np.isfinite(vuf).any():
            continue
        label = f"{name} (Σ VUF = {np.nansum(vuf):,.2f}%)"
        if named:
            axes.bar(np.arange(1, len(at) + 1) + shift, vuf[at], _BAR_WIDTH, color=colour, label=label)
        else:
            axes.plot(tree.along_lines(tree.depth), tree.along_lines(vuf), color=colour, lw=0.7, label=label)
    if named:
        style.name_places(axes, [buses[bus].bus for bus in at], "Three-phase bus")
    else:
        style.label_depth(axes)
    axes.set(ylabel="VUF (%)", ylim=(0, None))
    style.legend(figure)
    return figure
