"""The feeder's voltages before and after control, and the range that the uncertainty spans."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from admm_grid.arrays import Array, Index, Mask
from admm_grid.network.circuit import PHASES
from admm_grid.network.model import BusName
from admm_grid.report.figures import style
from admm_grid.report.figures.canvas import Canvas
from admm_grid.report.figures.tree import TreeLayout
from admm_grid.report.nodes import bus_of, by_bus, is_neutral, nodes_of, phase_of
from admm_grid.results.result import BusRow, Result

_MOST_SIDE_BY_SIDE = 90
_MOST_NAMED_LIMITS = 3
_GAP = 0.8
_LEAST_MARGIN_PU = 5e-5
_FARTHEST_LIMIT = 1.0
"""In spans of the voltages. A limit farther off would flatten the profile, so it is stated instead of drawn."""


@dataclass(frozen=True)
class _Profile:
    """Every row's voltages, and its place along the axis."""

    result: Result
    tree: TreeLayout
    x: Array
    is_joined: Mask
    """Whether a line is drawn from the row's parent to it."""
    columns: dict[str, Array]

    def marks(self, rows: Any, limits: str) -> Mask:
        named = {row.bus for row in rows if row.limit.startswith(limits)}
        return np.array([row.bus in named for row in self.result.buses])


def voltage_profile(result: Result, canvas: Canvas) -> None:
    """A small feeder's branches stand side by side. A large one's lie over each other, by distance from the source.

    An unbalanced feeder has a panel for each phase, on one scale.
    """
    tree, buses = TreeLayout.of(result.buses), by_bus(result)
    phase = _feeding_phases(result, tree) if phase_of(result.buses[0].bus) else np.ones(len(result.buses), dtype=int)
    present, is_small = np.unique(phase[phase > 0]), len(buses) <= _MOST_SIDE_BY_SIDE
    height = 2.7 if len(present) == 1 else 1.35 + 1.0 * len(present)
    panels = canvas.panels(height, len(present), sharex=True, sharey=True)
    x, is_joined = _side_by_side(result, buses, tree, panels) if is_small else _by_distance(result, tree, panels[-1])
    columns = {name: np.where(phase > 0, values, np.nan) for name, values in _voltages(result).items()}
    profile = _Profile(result, tree, x, is_joined, columns)
    for axes, number in zip(panels, present, strict=True):
        _draw(axes, profile, phase == number, is_small)
        axes.set_ylabel(f"Phase {'abc'[number - 1]} (pu)" if phase_of(result.buses[0].bus) else "Voltage (pu)")
        if not is_small:
            _name_limits(axes, profile, phase == number)
    _state_far_limits(panels[0], columns)
    canvas.legend(columns=3)


def _voltages(result: Result) -> dict[str, Array]:
    """A margin is how far the uncertainty reaches from the forecast's voltage, in its square."""

    def column(name: str) -> Array:
        return np.array([getattr(row, name) for row in result.buses], dtype=float)

    v, found = column("v_pu"), {"before": column("initial_v_pu"), "after": column("v_pu")}
    for side, edge in (("v_min", "low"), ("v_max", "high")):
        widened = {row.bus: row.widened for row in result.widened if row.limit == side}
        found[side] = column(f"{side}_pu")
        kept = np.array([widened.get(row.bus, limit) for row, limit in zip(result.buses, found[side], strict=True)])
        found[edge] = np.sqrt(np.maximum(v**2 + kept**2 - column(f"tightened_{side}_pu") ** 2, 0.0))
    settings = result.study.settings
    has_margins = settings.risk.method != "none" and settings.control.mode != "tracking"
    if not (has_margins and (found["high"] - found["low"] > _LEAST_MARGIN_PU).any()):
        found["low"] = found["high"] = np.full(len(v), np.nan)
    return found | {"ac": column("ac_v_pu") if settings.solver.model != "ac" else np.full(len(v), np.nan)}


def _by_distance(result: Result, tree: TreeLayout, axes: Axes) -> tuple[Array, Mask]:
    distance = tree.from_source(tree.lengths_km(result.buses, result.study.network.lengths_km))
    if not distance.any():
        style.label_depth(axes)
        return tree.depth.astype(float), tree.parent >= 0
    unit, per_km = ("km", 1) if distance.max() >= 1 else ("m", 1000)
    axes.set_xlabel(f"Distance from the source ({unit})")
    return per_km * distance, tree.parent >= 0


def _side_by_side(result: Result, buses: list[BusRow], tree: TreeLayout, panels: list[Axes]) -> tuple[Array, Mask]:
    """Each row's place, and whether it goes on from its parent's. This also names the places."""
    branches, places, place = TreeLayout.of(buses).branches(), dict[BusName, float](), 0.0
    for branch in branches:
        places |= {buses[bus].bus: place + step for step, bus in enumerate(branch)}
        place += len(branch) + _GAP
        for axes in panels if branch is not branches[-1] else ():
            axes.axvline(place - (1 + _GAP) / 2, color=style.PALE, lw=0.5, zorder=0)
    x = np.array([places[bus_of(row.bus)] for row in result.buses])
    critical = {bus_of(row.bus) for row in [*result.binding, *result.unmet] if row.limit.startswith("v_")}
    named = list(places)
    if len(named) > style.MOST_NAMED:
        named = []
        for bus in [*(bus for bus in places if bus in critical), *(buses[branch[-1]].bus for branch in branches)]:
            named += (
                [bus] if all(abs(places[bus] - places[other]) > place / style.MOST_NAMED for other in named) else []
            )
    labels = [style.bus_label(bus) for bus in named]
    is_crowded = len(labels) * (max(map(len, labels)) + 1) > 70
    axes = panels[-1]
    axes.set_xticks(
        [places[bus] for bus in named], labels, size=style.SMALL_TYPE, rotation=90 * is_crowded, parse_math=False
    )
    for bus, label in zip(named, axes.get_xticklabels(), strict=True):
        label.set(**({"fontweight": "bold", "color": style.RED} if bus in critical else {}))
    axes.set(xlabel="Bus, branch by branch", xlim=(-1, place - _GAP))
    return x, (tree.parent >= 0) & np.isclose(x - x[tree.parent], 1.0)


def _draw(axes: Axes, profile: _Profile, shown: Mask, is_small: bool) -> None:
    result, x = profile.result, profile.x
    own = {name: np.where(shown, values, np.nan) for name, values in profile.columns.items()}
    width, dot = (0.9, 0.6 * style.marker_size(int(shown.sum()))) if is_small else (0.5, 0.0)
    is_linear = result.study.settings.solver.model != "ac"
    curves: tuple[tuple[str, str, dict[str, Any]], ...] = (
        (
            "before",
            "No control",
            {"color": style.GREY if is_small else "#B0B0B0", "ls": (0, (2.5, 1.2)) if is_small else "-"},
        ),
        ("after", "Plan, linear model" if is_linear else _after(result), {"color": style.NAVY, "zorder": 3}),
        ("ac", "Plan, AC network", {"color": style.ORANGE, "ls": (0, (1, 1)), "zorder": 3}),
    )
    for name, label, look in curves:
        if np.isfinite(own[name]).any():
            along = (profile.tree.along_lines(values, profile.is_joined) for values in (x, own[name]))
            axes.plot(*along, lw=width, label=label, **look)
            axes.plot(x, own[name], "o", ms=dot, mew=0, color=look["color"], zorder=3)
    if (at := np.isfinite(own["low"])).any():
        label = f"Uncertainty (ε = {100 * result.study.settings.risk.epsilon:g}%)"
        if is_small:
            style.bars(
                axes, x[at], own["low"][at], own["high"][at], 1.0, color=style.LIGHT, label=label, antialiased=False
            )
        else:
            axes.add_collection(PolyCollection(_bands(profile, at), color=style.LIGHT, lw=0.3, label=label))
    for side in ("v_min", "v_max"):
        if not _is_far(side, profile.columns):
            for level in (levels := np.unique(own[side][np.isfinite(own[side])])):
                ends = x[own[side] == level] if len(levels) > 1 else x
                span = [ends.min() - 0.5 * is_small, ends.max() + 0.5 * is_small]
                axes.plot(span, [level] * 2, color="black", lw=0.7, label="Limit")
    _mark(axes, profile, own)


def _bands(profile: _Profile, shown: Mask) -> list[Array]:
    """Each line's own band, as a quadrilateral. Where its start has no limits, and so no band, it narrows to none."""
    end = np.flatnonzero(shown & profile.is_joined)
    start, x, columns = profile.tree.parent[end], profile.x, profile.columns
    low, high = (np.where(np.isnan(columns[edge]), columns["after"], columns[edge]) for edge in ("low", "high"))
    corners = [[x[start], low[start]], [x[start], high[start]], [x[end], high[end]], [x[end], low[end]]]
    return list(np.transpose(corners, (2, 0, 1)))


def _after(result: Result) -> str:
    return "Closed loop" if result.study.settings.control.mode == "tracking" else "Plan"


def _mark(axes: Axes, profile: _Profile, own: dict[str, Array]) -> None:
    """The regulators, the inverters, and the limits that bind or are not met."""
    result, x, v = profile.result, profile.x, own["after"]
    regulated = result.study.network.regulated_buses
    if (at := np.array([str(bus_of(row.bus)) in regulated for row in result.buses]) & np.isfinite(v)).any():
        axes.plot(x[at], v[at], "s", ms=3.2, mfc=style.GREEN, mec="white", mew=0.3, zorder=4, label="Regulator")
    nodes = {node for row in result.inverters for node in nodes_of(row.bus)}
    has_pv = np.array([row.bus in nodes for row in result.buses])
    if (pv := has_pv & np.isfinite(v)).any() and has_pv.sum() <= style.MOST_NAMED * PHASES:
        size = 0.85 * style.marker_size(int(has_pv.sum()))
        axes.plot(x[pv], v[pv], "D", ms=size, mfc="white", mec=style.NAVY, mew=size / 5, zorder=4, label="PV inverter")
    for side, marker in (("v_min", "^"), ("v_max", "v")):
        if (at := profile.marks(result.binding, side) & np.isfinite(v)).any():
            look: dict[str, Any] = {"ms": 4, "mew": 0, "color": style.RED, "zorder": 5, "label": "Binding limit"}
            # The triangle stands outside the limit, and points at it.
            outside = style.shifted(axes, 2.2 if side == "v_max" else -2.2)
            axes.plot(
                x[at], own[side][at], marker, transform=outside, clip_on=False, scaley=False, scalex=False, **look
            )
    if (at := profile.marks(result.unmet, "v_") & np.isfinite(v)).any():
        size = style.marker_size(int(at.sum()))
        axes.plot(x[at], v[at], "x", ms=size, color=style.RED, mew=size / 5, zorder=5, label="Limit not met")


def _name_limits(axes: Axes, profile: _Profile, shown: Mask) -> None:
    """Above the panel, where the names cover nothing."""
    rows = np.flatnonzero(profile.marks(profile.result.binding, "v_") & shown)
    if names := [style.bus_label(profile.result.buses[row].bus) for row in rows[:_MOST_NAMED_LIMITS]]:
        more = f" and {len(rows) - len(names):,} more" if len(rows) > len(names) else ""
        axes.set_title(
            f"Binding: {', '.join(names)}{more}", loc="right", size=7, pad=5, parse_math=False, color=style.RED
        )


def _is_far(side: str, columns: dict[str, Array]) -> bool:
    drawn = np.array([values for name, values in columns.items() if not name.startswith("v_")])
    low, high, limit = np.nanmin(drawn), np.nanmax(drawn), columns[side][np.isfinite(columns[side])]
    return bool(
        len(limit) and np.min(low - limit if side == "v_min" else limit - high) > _FARTHEST_LIMIT * (high - low) > 0
    )


def _state_far_limits(axes: Axes, columns: dict[str, Array]) -> None:
    sides = (("v_min", "lower limit", np.nanmax), ("v_max", "upper limit", np.nanmin))
    if far := [f"{words} {nearest(columns[side]):.4g} pu" for side, words, nearest in sides if _is_far(side, columns)]:
        axes.set_title(f"Off scale: {', '.join(far)}", loc="left", size=7, pad=5)


def _feeding_phases(result: Result, tree: TreeLayout) -> Index:
    """Each node's phase, and 0 for a neutral. Both legs of a centre-tapped secondary go with the phase above."""
    phase = np.array([0 if is_neutral(row.bus) else phase_of(row.bus) for row in result.buses])
    buses = [bus_of(row.bus) for row in result.buses]
    phases_at = Counter(bus for bus, number in zip(buses, phase, strict=True) if number)
    for node in tree.fed:
        if phase[node] and phases_at[buses[node]] < PHASES:
            phase[node] = phase[tree.parent[node]] or phase[node]
    return phase
