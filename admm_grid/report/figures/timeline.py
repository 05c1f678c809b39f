"""A simulation in time: what went wrong and when, and what the batteries did."""

from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from admm_grid.arrays import Array, Mask
from admm_grid.errors import HAS_PLAN
from admm_grid.report.figures import style
from admm_grid.report.figures.canvas import Canvas
from admm_grid.results.simulation import Simulation

# More steps than this are drawn in groups, by their extremes, so that no violation is lost between two pixels.
MOST_POINTS = 700
FAULTS = {
    "v_max": ("Over-voltage", style.RED),
    "v_min": ("Under-voltage", style.BLUE),
    "line": ("Overload", style.ORANGE),
    "own": ("Your own limit", style.PURPLE),
    "failed": ("No solution", "black"),
    "held": ("Set-points held", style.GREY),
}


class TimeAxis:
    """The steps, or groups of them, in a unit that suits the simulation's length."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation, self.names = simulation, [row.controller for row in simulation.controllers]
        self.rows = {name: [row for row in simulation.timeline if row.controller == name] for name in self.names}
        self.hours = np.array([row.hour for row in self.rows[self.names[0]]])
        self._end = self.hours[-1] + simulation.step_minutes / 60
        self._starts = np.arange(0, len(self.hours), -(-len(self.hours) // MOST_POINTS))
        self.edge_steps = np.r_[self._starts, len(self.hours)]
        long, short = ("Days", 1 / 24), ("Minutes", 60.0)
        self._unit, self._per_hour = long if self._end > 48 else ("Hours", 1.0) if self._end > 3 else short

    @cached_property
    def edges(self) -> Array:
        return self._per_hour * np.r_[self.hours[self._starts], self._end]

    def column(self, controller: str, name: str) -> Array:
        return np.array([getattr(row, name) for row in self.rows[controller]], dtype=float)

    def highest(self, values: Array | Mask) -> Array:
        return np.fmax.reduceat(values.astype(float), self._starts)

    def mean(self, values: Array) -> Array:
        return np.add.reduceat(values, self._starts) / np.diff(self.edge_steps)

    def label(self, axes: Axes) -> None:
        start = self._simulation.timeline[0].time[:16].replace("T", " ")
        axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 3, 6, 10], integer=True))
        axes.set(xlabel=f"{self._unit} from {start}", xlim=(0, self.edges[-1]))


def timeline(simulation: Simulation, canvas: Canvas) -> None:
    """The voltages and the loading under the first and the last controller, and the broken limits under each."""
    time = TimeAxis(simulation)
    has_ratings = any(row.loading_percent is not None for row in time.rows[time.names[0]])
    heights = [0.6, 1.0, *[0.6] * has_ratings, 0.15 * len(time.names)]
    power, voltage, *loading, faults = canvas.panels(
        1.4 + 1.1 * sum(heights), len(heights), sharex=True, height_ratios=heights
    )
    _load_and_pv(power, time)
    for name, colour in zip(dict.fromkeys([time.names[0], time.names[-1]]), (style.GREY, style.GREEN), strict=False):
        low, high = -time.highest(-time.column(name, "v_min_pu")), time.highest(time.column(name, "v_max_pu"))
        label = style.plain_text(style.display_name(name))
        voltage.stairs(high, time.edges, baseline=low, fill=True, color=colour, alpha=0.45, lw=0, label=label)
        for axes in loading:
            axes.stairs(time.highest(time.column(name, "loading_percent")), time.edges, baseline=None, color=colour)
    for limit in (simulation.v_min_pu, simulation.v_max_pu):
        voltage.axhline(limit, color="black", ls="--", lw=0.6, label="Limit")
    voltage.use_sticky_edges = False
    voltage.set_ylabel("Voltage\nrange (pu)")
    for axes in loading:
        axes.axhline(100, color="black", ls="--", lw=0.6)
        axes.set(ylabel="Highest\nloading (%)", ylim=(0, None))
    _faults(faults, simulation, time)
    time.label(faults)
    canvas.legend(columns=3)


def schedule(simulation: Simulation, canvas: Canvas) -> None:
    """The batteries' power and energy, all together and each alone, beside what they answer to."""
    time = TimeAxis(simulation)
    prices = time.column(time.names[0], "price_per_mwh")
    has_prices = bool(np.nanmax(prices, initial=-np.inf) > np.nanmin(prices, initial=np.inf))
    power, *price, discharge, stored = canvas.panels(3.4 + 0.7 * has_prices, 3 + has_prices, sharex=True)
    kilo, unit = _load_and_pv(power, time)
    for axes in price:
        axes.stairs(time.mean(prices), time.edges, baseline=None, color="black", lw=0.7)
        axes.set_ylabel("Price\n(per MWh)")
    batteries = simulation.study["battery"]
    sizes, first = (np.array([battery[key] for battery in batteries]) for key in ("energy_mwh", "initial"))
    names = list(dict.fromkeys(row.controller for row in simulation.schedule))
    for number, name in enumerate(reversed(names)):
        rows = [(row.p_mw, row.stored_mwh) for row in simulation.schedule if row.controller == name]
        mw, mwh = np.reshape(rows, (-1, len(sizes), 2)).T
        look = {"color": (style.BLUE, style.GREEN, style.PURPLE)[number % 3], "ls": style.series(number)["ls"]}
        label = style.plain_text(style.display_name(name))
        discharge.stairs(1000 / kilo * time.mean(mw.sum(axis=0)), time.edges, baseline=None, label=label, **look)
        at_edges = np.column_stack([first * sizes, mwh])[:, time.edge_steps]
        if not number and len(sizes) > 1:
            lines = stored.plot(time.edges, (100 * at_edges / sizes[:, None]).T, color=style.LIGHT, lw=0.5)
            lines[0].set_label("Each battery")
        stored.plot(time.edges, 100 * at_edges.sum(axis=0) / sizes.sum(), **look)
    discharge.axhline(0, color=style.PALE, lw=0.5, zorder=0)
    discharge.set_ylabel(f"Discharge\n({unit})")
    stored.set(ylabel="Stored (%)", ylim=(-4, 104))
    time.label(stored)
    canvas.legend(columns=3)
    canvas.align_labels()


def _load_and_pv(axes: Axes, time: TimeAxis) -> tuple[float, str]:
    """Returns the unit that it chose, and its size in kW."""
    load, pv = (time.column(time.names[0], name) for name in ("load_kw", "pv_kw"))
    kilo, unit = (1000.0, "MW") if max(np.abs(load).max(), pv.max()) >= 1000 else (1.0, "kW")
    for power, label, colour in ((load, "Load", "black"), (pv, "PV", style.SKY))[: 1 + bool(pv.any())]:
        axes.stairs(time.mean(power) / kilo, time.edges, baseline=None, color=colour, lw=0.7, label=label)
    axes.set_ylabel(f"Power\n({unit})")
    return kilo, unit


def _faults(axes: Axes, simulation: Simulation, time: TimeAxis) -> None:
    """A row for each controller, with a lane in it for each kind of fault that occurs at all."""
    found = {name: _faults_under(name, simulation, time) for name in time.names}
    kinds = [kind for kind in FAULTS if any(own[kind].any() for own in found.values())]
    for row, own in enumerate(found.values()):
        axes.axhspan(row - 0.4, row + 0.4, color="#F0F0F0", lw=0, zorder=0)
        for lane, kind in enumerate(kinds):
            (label, colour), height, is_on = FAULTS[kind], 0.8 / len(kinds), time.highest(own[kind]) > 0
            spans = list(zip(time.edges[:-1][is_on], np.diff(time.edges)[is_on], strict=True))
            axes.broken_barh(spans, (row - 0.4 + lane * height, height), color=colour, lw=0.2, label=label)
    axes.set_yticks(range(len(found)), list(map(style.display_name, found)), size=style.SMALL_TYPE, parse_math=False)
    axes.set_ylim(len(found) - 0.5, -0.5)
    axes.set_title("Broken limits" if kinds else "No limit is broken", loc="left", size=7, pad=2)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def _faults_under(name: str, simulation: Simulation, time: TimeAxis) -> dict[str, Mask]:
    rows = time.rows[name]
    found = {kind: np.array([kind in row.broken.split() for row in rows]) for kind in FAULTS}
    # A simulation stored with no kinds has only its extreme voltages to tell them by.
    unnamed = np.array([row.outside_limits and not row.broken for row in rows])
    found["failed"] = np.isnan(time.column(name, "losses_kw"))
    found["v_max"] |= unnamed & (time.column(name, "v_max_pu") > simulation.v_max_pu)
    found["v_min"] |= unnamed & (time.column(name, "v_min_pu") < simulation.v_min_pu)
    found["line"] |= unnamed & ~(found["failed"] | found["v_max"] | found["v_min"])
    if intervals := [row for row in simulation.intervals if row.controller == name]:
        latest = np.searchsorted([row.hour for row in intervals], time.hours, side="right") - 1
        found["held"] = np.array([row.status not in HAS_PLAN for row in intervals])[latest]
    return found
