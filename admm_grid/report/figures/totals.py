"""A simulation's totals, controller by controller."""

from typing import NamedTuple

import numpy as np

from admm_grid.report.figures import style
from admm_grid.report.figures.canvas import Canvas
from admm_grid.results.simulation import Simulation


class Total(NamedTuple):
    column: str
    label: str
    units: tuple[str, ...] = ()
    """Each a thousand times the one before."""


ENERGY = ("kWh", "MWh", "GWh")
OF_OBJECTIVE = {"import": Total("import_kwh", "Import", ENERGY), "cost": Total("cost", "Cost")}
ALWAYS = (Total("losses_kwh", "Losses", ENERGY), Total("hours_outside_limits", "Outside limits", ("h",)))
WHERE_NOT_ZERO = (
    Total("curtailed_kwh", "Curtailed", ENERGY),
    Total("reactive_kvarh", "Reactive energy", ("kVArh", "MVArh", "GVArh")),
    Total("reactive_travel_kvar", "Changes of q", ("kVAr", "MVAr", "GVAr")),
    Total("tap_moves", "Tap moves"),
)
DATA = Total("all_bytes", "Data sent", ("bytes", "kB", "MB", "GB"))


def controllers(simulation: Simulation, canvas: Canvas) -> None:
    """The objective comes first. Every bar has its value."""
    rows, objective = simulation.controllers, simulation.study["solver"]["objective"]
    own = OF_OBJECTIVE.get(objective) or Total("mean_objective_value", f"Mean of\n{simulation.objective}")
    totals = [*[own] * (objective != "losses" and getattr(rows[0], own.column) is not None), *ALWAYS]
    totals += [total for total in WHERE_NOT_ZERO if any(getattr(row, total.column) for row in rows)]
    # Among mostly local policies, this panel would be nearly empty.
    totals += [DATA] * (3 * sum(bool(row.all_bytes) for row in rows) >= len(rows))
    height = (len(totals) + 1) // 2
    panels = canvas.panels(0.25 + height * (0.3 + 0.125 * len(rows)), height, 2, sharey=True)
    panels[-1].set_visible(len(panels) == len(totals))
    for axes, total in zip(panels, totals, strict=False):
        values = np.array([getattr(row, total.column) for row in rows], dtype=float)
        power = int(np.clip(np.log10(max(np.abs(values).max(), 1.0)) // 3, 0, max(len(total.units) - 1, 0)))
        values, unit = values / 1000**power, f" ({total.units[power]})" if total.units else ""
        bars = axes.barh(range(len(rows)), values, 0.7, color=style.BLUE)
        axes.bar_label(
            bars,
            [f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}" for value in values],
            padding=2,
            size=style.SMALL_TYPE,
        )
        low, high = min(values.min(), 0.0), max(values.max(), 0.0)
        room = 0.4 * (high - low) or 1.0
        axes.set(xlim=(low - room * (low < 0), high + room * (values.max() >= 0)), xticks=[])
        axes.set_title(total.label + unit, loc="left", size=7, pad=2, parse_math=False)
        axes.axvline(0, color="black", lw=0.5)
        axes.spines[["left", "bottom"]].set_visible(False)
        axes.tick_params(axis="y", length=0, labelsize=7)
    for axes in panels[::2]:
        axes.set_yticks(range(len(rows)), [style.display_name(row.controller) for row in rows], parse_math=False)
    panels[0].invert_yaxis()
