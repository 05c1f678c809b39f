"""Girigoudar et al., case study II (figure 10): the quantile loop against the tuning loop."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from experiments.common import Row, column, legend, main
from experiments.girigoudar import CHECKED_ON, METHODS, OPTIONS, Profiles, page_figure
from experiments.tightenings import ELEMENTS, compare, draw_limits, name_elements, print_summaries

BAR = 0.4


def measure(quick: bool, profiles: Path | None, held_out_days: int | None) -> list[Row]:
    rows = compare({method: {"risk.method": method} for method in METHODS}, Profiles(profiles, held_out_days), quick)
    print_summaries(rows)
    return rows


def draw(rows: list[Row]) -> Figure:
    figure = page_figure(rows, 5.8)
    limits, *rates = figure.subplots(3, 2, sharex="col", width_ratios=(2, 1), height_ratios=(2, 1, 1))
    draw_limits(limits, rows, {method: label.lower() for method, label in METHODS.items()})
    for panels, (check, title) in zip(rates, CHECKED_ON.items(), strict=True):
        for axes, (element, (_, _, (lower, upper))) in zip(panels, ELEMENTS.items(), strict=True):
            x = np.array(name_elements(axes, rows, element))
            for sign, limit in ((-1, lower), (1, upper)):
                for shift, method, colour in zip((-BAR / 2, BAR / 2), METHODS, ("C0", "C1"), strict=True):
                    rate = np.array(column(rows, f"{check}_{limit}", run=method, element=element))
                    axes.bar(x + shift, 100 * sign * rate, BAR, color=colour)
                axes.axhline(100 * sign * rows[0]["epsilon"], color="black", ls="-.", lw=0.5)
                if element == "node":
                    words = "↑ above the upper limit" if sign > 0 else "↓ below the lower limit"
                    axes.text(0, 2.5 * sign, words, va="center", size=7, color="dimgrey")
            axes.axhline(0, color="black", lw=0.5)
            axes.yaxis.set_major_formatter(lambda rate, _: f"{abs(rate):g}")
            axes.set_title(f"Violations on {title}")
            axes.set_ylabel("Share of samples (%)")
    for axes in (*limits, *rates[0]):
        axes.set_xlabel("")
    for axes, title in zip(limits, ("Voltages at the forecast", "Inverters' set-points"), strict=True):
        axes.set_title(f"{title}, and their limits")
    limits[0].plot([], [], "k-.", lw=0.5, label="Risk level ε")
    for method, colour in zip(METHODS.values(), ("C0", "C1"), strict=True):
        limits[0].fill_between([], [], color=colour, lw=0, label=f"Violation rate, {method.lower()}")
    legend(figure, 4)
    return figure


if __name__ == "__main__":
    main("quantile_tuning", measure, draw, OPTIONS)
