"""The voltage along each branch of the feeder."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from admm_grid.arrays import Array, Index, Mask
from admm_grid.network.circuit import PHASES
from admm_grid.report.figures import style
from admm_grid.report.figures.tree import TreeLayout
from admm_grid.report.nodes import bus_of, is_neutral, nodes_of, phase_of
from admm_grid.results.result import Result

_MOST_NAMED_ENDS = 10
_THIN_LINES_FROM = 100
_LEAST_MARGIN_PU = 5e-5
_FARTHEST_LIMIT = 1.5
"""In spans of the voltages. A limit farther off would flatten the profile, so it is stated instead of drawn."""


@dataclass(frozen=True)
class _Profile:
    """The rows that one panel shows, and their voltages; the other rows' are NaN."""

    result: Result
    tree: TreeLayout
    shown: Mask

    def column(self, name: str) -> Array:
        return np.where(self.shown, np.array([getattr(row, name) for row in self.result.buses], dtype=float), np.nan)

    def along_lines(self, values: Array) -> tuple[Array, Array]:
        return self.tree.along_lines(self.tree.depth), self.tree.along_lines(values)

    @property
    def width(self) -> float:
        return 1.0 if self.shown.sum() < _THIN_LINES_FROM else 0.5


def voltage_profile(result: Result) -> Figure:
    """The voltages at the forecast against the distance from the source, between their limits."""
    return (_by_phase if phase_of(result.buses[0].bus) else _one_panel)(result, TreeLayout.of(result.buses))


def _one_panel(result: Result, tree: TreeLayout) -> Figure:
    figure = style.column_figure(result, 2.6)
    axes = figure.subplots()
    profile = _Profile(result, tree, np.ones(len(result.buses), dtype=bool))
    linear, ac = profile.column("v_pu"), profile.column("ac_v_pu")
    has_ac = bool(np.isfinite(ac).any())
    in_ac = has_ac and result.study.settings.solver.model == "ac"
    v = ac if in_ac else linear
    label = "AC power flow" if in_ac else "Linear model"
    axes.plot(*profile.along_lines(v), color=style.BLUE, lw=profile.width, zorder=3, label=label)
    if has_ac and not in_ac:
        axes.plot(*profile.along_lines(ac), color=style.ORANGE, lw=profile.width, ls=(0, (3, 1)), label="AC power flow")
    _draw_limits(axes, profile, v, np.nanmin([v, ac]), np.nanmax([v, ac]))
    _mark_places(axes, profile, v, [tree.position[row.bus] for row in result.inverters], style.BLUE)
    _name_ends(axes, profile, v)
    style.label_depth(axes)
    axes.set_ylabel("Voltage (pu)")
    style.legend(figure, columns=4 if in_ac and not result.unmet else 3)
    return figure


def _by_phase(result: Result, tree: TreeLayout) -> Figure:
    """A panel for each phase, on one scale: each has its own margins, and a large feeder's would hide the others."""
    phase = _feeding_phases(result, tree)
    present = np.unique(phase[phase > 0])
    figure = style.column_figure(result, 1.3 + 0.95 * len(present))
    panels = figure.subplots(len(present), sharex=True, sharey=True, squeeze=False)[:, 0]
    every = _Profile(result, tree, phase > 0).column("v_pu")
    pv = [tree.position[node] for row in result.inverters for node in nodes_of(row.bus) if node in tree.position]
    for axes, number in zip(panels, present, strict=True):
        profile, colour = _Profile(result, tree, phase == number), style.PALETTE[number - 1]
        v = profile.column("v_pu")
        axes.plot(*profile.along_lines(v), color=colour, lw=profile.width, zorder=3)
        _draw_limits(axes, profile, v, np.nanmin(every), np.nanmax(every))
        _mark_places(axes, profile, v, pv, "black")
        axes.set_ylabel(f"Phase {'abc'[number - 1]} (pu)")
    for axes, number in zip(panels, present, strict=True):
        _name_ends(axes, _Profile(result, tree, phase == number), every)
    style.label_depth(panels[-1])
    style.legend(figure, columns=4)
    return figure


def _feeding_phases(result: Result, tree: TreeLayout) -> Index:
    """Each node's phase, and 0 for a neutral. Both legs of a centre-tapped secondary go with the phase above."""
    phase = np.array([0 if is_neutral(row.bus) else phase_of(row.bus) for row in result.buses])
    buses = [bus_of(row.bus) for row in result.buses]
    phases_at = Counter(bus for bus, number in zip(buses, phase, strict=True) if number)
    for node in tree.fed:
        if phase[node] and phases_at[buses[node]] < PHASES:
            phase[node] = phase[tree.parent[node]] or phase[node]
    return phase


def _draw_limits(axes: Axes, profile: _Profile, v: Array, low: float, high: float) -> None:
    for side, sign, edge in (("v_min", -1, low), ("v_max", 1, high)):
        limit, tightened = profile.column(f"{side}_pu"), profile.column(f"tightened_{side}_pu")
        if not (limited := np.isfinite(limit)).any():
            continue
        if profile.result.study.settings.control.mode == "tracking":
            tightened = limit
        else:
            # The tightened limits bound the model's voltage, so they move with the curve that is drawn in its place.
            tightened = np.sqrt(np.maximum(tightened**2 + v**2 - profile.column("v_pu") ** 2, 0))
        if np.min(sign * (tightened[limited] - edge)) > _FARTHEST_LIMIT * (high - low) > 0:
            nearest = sign * np.min(sign * limit[limited])
            text = f"{side} = {nearest:.4g} pu, off scale"
            corner: Literal["left", "right"] = "left" if sign < 0 else "right"
            if all(panel.get_title(corner) != text for panel in axes.figure.axes):
                axes.set_title(text, loc=corner, size=7, pad=2)
            continue
        axes.plot(*profile.along_lines(limit), color="black", lw=0.8, zorder=1.5, label="Limit")
        if not np.allclose(limit, tightened, rtol=0, atol=_LEAST_MARGIN_PU, equal_nan=True):
            width = 0.6 * profile.width
            axes.plot(*profile.along_lines(tightened), color="#999999", lw=width, zorder=1, label="With margin")


def _mark_places(axes: Axes, profile: _Profile, v: Array, inverters: list[int], colour: str) -> None:
    """The inverters, and the limits that make the study infeasible."""
    depth = profile.tree.depth
    if pv := [row for row in inverters if profile.shown[row]]:
        size = style.marker_size(len(inverters))
        axes.plot(depth[pv], v[pv], "o", ms=size, mfc="white", mec=colour, mew=size / 5, zorder=4, label="PV")
    unmet = {row.bus for row in profile.result.unmet if row.limit.startswith("v_")}
    if at := [row for bus, row in profile.tree.position.items() if bus in unmet and profile.shown[row]]:
        size = style.marker_size(len(unmet))
        axes.plot(depth[at], v[at], "x", ms=size, color=style.RED, mew=size / 5, zorder=5, label="Limit not met")


def _name_ends(axes: Axes, profile: _Profile, v: Array) -> None:
    """Name each branch after its last bus, unless there are too many, or that would overprint another name."""
    result, tree = profile.result, profile.tree
    leaves = tree.leaves[profile.shown[tree.leaves]]
    if len(leaves) > _MOST_NAMED_ENDS:
        return
    axes.autoscale_view()
    apart = np.array([0.05, 0.05 * len(axes.figure.axes) ** 0.5])
    taken: list[Array] = []
    for leaf in leaves:
        place, name = (tree.depth[leaf], v[leaf]), result.buses[leaf].bus
        share = axes.transLimits.transform(place)
        if all((np.abs(share - other) > apart).any() for other in taken):
            taken.append(share)
            style.name_bus(axes, bus_of(name), place, (3.5, 0), va="center")
