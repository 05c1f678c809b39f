"""Iterations against message loss and delay, for agents that wait and for agents that go on with stale values."""

from itertools import product

import numpy as np
from matplotlib.figure import Figure

from experiments.common import PAGE_INCHES, Row, column, legend, main, series, solved
from experiments.hassan import PLAIN_STUDY

MODES = {"wait": "Agents wait for each message", "stale": "Agents go on with the last one heard"}


def measure(quick: bool) -> list[Row]:
    """The linear model takes one round, so the count is ADMM's alone."""
    losses, delays = ((0.0, 0.2), (0, 3)) if quick else ((0.0, 0.1, 0.2, 0.3, 0.4, 0.5), (0, 1, 3))
    rows = []
    for mode, delay, loss, seed in product(MODES, delays, losses, range(1 if quick else 5)):
        links = {"on_missing": mode, "max_delay": delay, "loss": loss, "seed": seed}
        result = solved(PLAIN_STUDY, {"solver.model": "lindistflow"} | {f"links.{key}": links[key] for key in links})
        rows.append(links | {name: getattr(result, name) for name in ("iterations", "message_bytes", "losses_kw")})
    return rows


def draw(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(PAGE_INCHES, 2.5))
    losses = sorted(set(column(rows, "loss")))
    percent = [100 * loss for loss in losses]
    for axes, (mode, title) in zip(figure.subplots(1, 2, sharey=True), MODES.items(), strict=True):
        for number, delay in enumerate(sorted(set(column(rows, "max_delay")))):
            counts = np.array([column(rows, "iterations", on_missing=mode, max_delay=delay, loss=x) for x in losses])
            label = f"Delays of up to {delay} exchange{'s' * (delay > 1)}" if delay else "No delay"
            axes.plot(percent, np.median(counts, axis=1), label=label, **series(number))
            axes.fill_between(percent, counts.min(axis=1), counts.max(axis=1), alpha=0.2, lw=0, color=f"C{number}")
        axes.set_title(title, size=8)
        axes.set_xlabel("Messages lost (%)")
    seeds = len(set(column(rows, "seed")))
    figure.axes[0].fill_between([], [], color="0.85", lw=0, label=f"Range of {seeds} seeds, about their median")
    figure.axes[0].set(ylabel="Iterations to converge", ylim=(0, None))
    legend(figure, 4)
    return figure


if __name__ == "__main__":
    main("links", measure, draw)
