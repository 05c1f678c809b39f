"""The feeder at its own coordinates: its voltages in one panel, and the agents' areas in the other."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.font_manager import FontProperties
from matplotlib.offsetbox import AnchoredText
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from admm_grid.arrays import Array
from admm_grid.report.figures import style
from admm_grid.report.figures.canvas import Canvas
from admm_grid.report.figures.feeder import area_colours
from admm_grid.report.figures.tree import TreeLayout
from admm_grid.report.nodes import bus_of, by_bus, is_neutral
from admm_grid.results.result import BusRow, Result

_SIDE_BY_SIDE_FROM = 1.3
"""The map's height over its width."""
_TALLEST_INCHES = 5.0
_KM_PER_DEGREE = 111.2
_TRUE_TO_SCALE = 1.25
"""The most that the upper quartile of the lines' scales may be of the lower one."""
# Without its palest end, which a thin line on white would lose.
_COLOURS = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256)))


def has_map(result: Result) -> bool:
    known = result.study.network.coordinates
    return len({tuple(known[name]) for row in result.buses if (name := str(bus_of(row.bus))) in known}) > 1


def feeder_map(result: Result, canvas: Canvas) -> None:
    buses = by_bus(result)
    tree = TreeLayout.of(buses)
    points, is_in_degrees = _points(result, buses, tree)
    width, height = np.ptp(points, axis=0) + 0.05 * np.ptp(points, axis=0).max()
    is_tall = height > _SIDE_BY_SIDE_FROM * width
    inches = min(3.3 * height / width * (0.5 if is_tall else 2), _TALLEST_INCHES) + (1.1 if is_tall else 1.3)
    by_voltage, by_area = canvas.panels(inches, *((1, 2) if is_tall else (2, 1)))
    lines, thickness = (
        np.stack([points[tree.parent[tree.fed]], points[tree.fed]], axis=1),
        style.marker_size(len(buses)) / 1.4,
    )

    v, colours = _worst_voltages(result, buses), area_colours(buses, tree)
    drawn = LineCollection(list(lines), array=v[tree.fed], cmap=_COLOURS, lw=thickness, capstyle="round")
    by_voltage.add_collection(drawn)
    by_area.add_collection(
        LineCollection(list(lines), colors=colours[tree.fed].tolist(), lw=thickness, capstyle="round")
    )
    label = "Voltage (pu)" if len(buses) == len(result.buses) else "Voltage of the phase nearest a limit (pu)"
    below = [by_voltage, by_area] if is_tall else by_voltage
    scale = by_voltage.figure.colorbar(drawn, ax=below, location="bottom", label=label, aspect=35, shrink=0.8, pad=0.02)
    scale.outline.set_linewidth(0.3)

    pv = points[[tree.position[bus_of(row.bus)] for row in result.inverters]].reshape(-1, 2)
    size = 0.75 * style.marker_size(len(pv))
    km_per_unit = _KM_PER_DEGREE if is_in_degrees else _km_per_unit(result, buses, tree, points)
    for axes, title in ((by_voltage, "Voltage at the forecast"), (by_area, f"Areas of the {result.agents:,} agents")):
        axes.plot(
            *pv.T,
            "D",
            ms=size,
            mfc="white",
            mec="black",
            mew=size / 7,
            label="PV inverter",
            # Below the lines, so that even the shortest service line shows as joined.
            zorder=0.5,
        )
        axes.plot(*points[tree.parent < 0].T, "s", ms=4.5, color="black", label="Source")
        _frame(axes, title)
    _draw_scale(by_area, km_per_unit, width)
    binding = [tree.position[bus_of(row.bus)] for row in result.binding if row.limit.startswith("v_")]
    if binding:
        by_voltage.plot(*points[binding].T, "o", ms=7, mfc="none", mec=style.RED, mew=0.9, label="Binding limit")
    canvas.legend()


def _frame(axes: Axes, title: str) -> None:
    axes.set(aspect="equal", xmargin=0.03, ymargin=0.03)
    axes.set_title(title, size=8, pad=2)
    axes.set_axis_off()


def _km_per_unit(result: Result, buses: list[BusRow], tree: TreeLayout, points: Array) -> float | None:
    """Files do not give their coordinates' unit. The lines' lengths do, unless the drawing is a diagram."""
    drawn = np.linalg.norm(points - points[tree.parent], axis=1)
    lengths = tree.lengths_km(buses, result.study.network.lengths_km)
    if not (known := (lengths > 0) & (drawn > 0)).any():
        return None
    scales = lengths[known] / drawn[known]
    # Rounded coordinates say little of a short line.
    low, middle, high = np.quantile(scales, [0.25, 0.5, 0.75], weights=drawn[known], method="inverted_cdf")
    return float(middle) if high < _TRUE_TO_SCALE * low else None


def _draw_scale(axes: Axes, km_per_unit: float | None, width: float) -> None:
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": axes.transAxes}
    place |= {"frameon": False, "pad": 0, "borderpad": 0}
    if km_per_unit is None:
        axes.add_artist(AnchoredText("No scale is known", prop={"size": 7}, **place))
        return
    km = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, width * km_per_unit)[1]
    label = f"{km:g} km" if km >= 1 else f"{1000 * km:g} m"
    axes.add_artist(
        AnchoredSizeBar(axes.transData, km / km_per_unit, label, fontproperties=FontProperties(size=7), **place)
    )


def _points(result: Result, buses: list[BusRow], tree: TreeLayout) -> tuple[Array, bool]:
    """And whether they are in degrees. A bus with no coordinates is drawn at the bus above it or at one below."""
    known = result.study.network.coordinates
    points = np.array([known.get(str(row.bus), (np.nan, np.nan)) for row in buses], dtype=float)
    for _ in range(2):
        for bus in tree.fed:
            points[bus] = points[tree.parent[bus]] if np.isnan(points[bus, 0]) else points[bus]
        for bus in tree.fed[::-1]:
            above = tree.parent[bus]
            points[above] = points[bus] if np.isnan(points[above, 0]) else points[above]
    points = np.where(np.isnan(points), np.nanmean(points, axis=0), points)
    # Coordinates in degrees span little, away from their origin. A degree of longitude is the shorter one.
    if (np.abs(points) <= (180, 90)).all() and (np.ptp(points, axis=0) < 2).all() and np.abs(points[:, 1]).min() > 5:
        return points * (np.cos(np.radians(points[:, 1].mean())), 1), True
    return points, False


def _worst_voltages(result: Result, buses: list[BusRow]) -> Array:
    worst: dict[object, tuple[float, float]] = {}
    for row in result.buses:
        if not is_neutral(row.bus) and (v := row.limited_v_pu) is not None:
            room = min(v - row.v_min_pu, row.v_max_pu - v) if row.v_min_pu and row.v_max_pu else np.inf
            worst[bus_of(row.bus)] = min(worst.get(bus_of(row.bus), (room, v)), (room, v))
    return np.array([worst.get(row.bus, (0.0, np.nan))[1] for row in buses])
