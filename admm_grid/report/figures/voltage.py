"""The voltage along each branch of the feeder."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from admm_grid.arrays import Array
from admm_grid.report.figures import style
from admm_grid.report.figures.tree import Tree
from admm_grid.study.result import Result

_MOST_NAMED_ENDS = 10
_THIN_LINES_FROM = 100
_LEAST_MARGIN_PU = 5e-5
_FARTHEST_LIMIT = 1.5
"""In spans of the voltages. A limit farther off would flatten the profile, so it is stated instead of drawn."""


def voltage_profile(result: Result) -> Figure:
    """The voltages at the forecast against the distance from the source, between their limits."""
    figure = style.column_figure(result, 2.6)
    axes = figure.subplots()
    tree = Tree.of(result.buses)
    x = tree.along_lines(tree.depth)
    width = 1.0 if len(result.buses) < _THIN_LINES_FROM else 0.5

    def column(name: str) -> Array:
        return np.array([getattr(row, name) for row in result.buses], dtype=float)

    linear, ac = column("v_pu"), column("ac_v_pu")
    has_ac = bool(np.isfinite(ac).any())
    in_ac = has_ac and result.study.settings.solver.model == "ac"
    v = ac if in_ac else linear
    label = "AC power flow" if in_ac else "Linear model"
    axes.plot(x, tree.along_lines(v), color=style.BLUE, lw=width, zorder=3, label=label)
    if has_ac and not in_ac:
        axes.plot(x, tree.along_lines(ac), color=style.ORANGE, lw=width, ls=(0, (3, 1)), label="AC power flow")

    low, high = np.nanmin([v, ac]), np.nanmax([v, ac])
    for side, sign, edge in (("v_min", -1, low), ("v_max", 1, high)):
        limit, tightened = column(f"{side}_pu"), column(f"tightened_{side}_pu")
        if result.study.settings.control.mode == "tracking":
            tightened = limit
        elif in_ac:
            # The tightened limits bound the linear voltage, so they move with the curve that is drawn in its place.
            tightened = np.sqrt(np.maximum(tightened**2 + ac**2 - linear**2, 0))
        clearance = sign * (tightened[tree.fed] - edge)
        if len(clearance) and clearance.min() > _FARTHEST_LIMIT * (high - low) > 0:
            nearest = sign * np.min(sign * limit[tree.fed])
            axes.set_title(f"{side} = {nearest:.4g} pu, off scale", loc="left" if sign < 0 else "right", size=7, pad=2)
            continue
        axes.plot(x, tree.along_lines(limit), color="black", lw=0.8, zorder=1.5, label="Limit")
        if not np.allclose(limit, tightened, rtol=0, atol=_LEAST_MARGIN_PU, equal_nan=True):
            axes.plot(x, tree.along_lines(tightened), color="#999999", lw=0.6 * width, zorder=1, label="With margin")

    pv = [tree.position[row.bus] for row in result.inverters]
    if pv:
        size = style.marker_size(len(pv))
        axes.plot(tree.depth[pv], v[pv], "o", ms=size, mfc="white", mec=style.BLUE, mew=size / 5, zorder=4, label="PV")
    unmet = {row.bus for row in result.unmet if row.limit.startswith("v_")}
    if at := [i for bus, i in tree.position.items() if bus in unmet]:
        size = style.marker_size(len(at))
        axes.plot(tree.depth[at], v[at], "x", ms=size, color=style.RED, mew=size / 5, zorder=5, label="Limit not met")

    if len(tree.leaves) <= _MOST_NAMED_ENDS:
        _name_ends(axes, result, tree, v)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.set(xlabel="Lines from the source", ylabel="Voltage (pu)")
    style.legend(figure, columns=4 if in_ac and not unmet else 3)
    return figure


def _name_ends(axes: Axes, result: Result, tree: Tree, v: Array) -> None:
    """Name each branch after its last bus, unless that would overprint another name."""
    axes.autoscale_view()
    taken: list[Array] = []
    for leaf in tree.leaves:
        place = (tree.depth[leaf], v[leaf])
        share = axes.transLimits.transform(place)
        if all((np.abs(share - other) > 0.05).any() for other in taken):
            taken.append(share)
            style.name_bus(axes, result.buses[leaf].bus, place, (3.5, 0), va="center")
