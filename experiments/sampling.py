"""Girigoudar et al., case study I (figures 6 to 9): whole days against random samples, for both loops."""

from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.common import Row, column, main, print_table, series
from experiments.girigoudar import CHECKED_ON, CHECKS, LIMITS, METHODS, OPTIONS, Profiles, checks, page_figure, summary

SAMPLINGS = {"days": "Rows drawn as whole days", "random": "Rows drawn at random"}
REPLICATIONS = 10
# 10, 20 and 40 hourly days. The paper's 1, 2 and 4 days would be fewer rows than the 10/ε that a quantile needs.
SIZES = (240, 480, 960)
SIZES_OPTION = {"type": int, "nargs": "+", "default": SIZES, "metavar": "ROWS", "help": "default: %(default)s"}


def measure(quick: bool, profiles: Path | None, held_out_days: int | None, sizes: list[int]) -> list[Row]:
    data, rows = Profiles(profiles, held_out_days), []
    sizes = sorted(set(sizes))[: 1 if quick else None]
    for method, sampling, size, seed in product(METHODS, SAMPLINGS, sizes, range(1 if quick else REPLICATIONS)):
        draw = {"sampling": sampling, "samples": size, "seed": seed}
        result = data.plan({"risk.method": method} | {f"uncertainty.{key}": value for key, value in draw.items()})
        row: Row = {"data": data.label, "method": method, **draw, "epsilon": result.study.settings.risk.epsilon}
        row |= summary(result, checks(result))
        row["vuf_change_percent"] = 100 * (row["held_out_vuf_percent"] / row["in_sample_vuf_percent"] - 1)
        rows.append(row)
    _print(rows, sizes)
    return rows


def _print(rows: list[Row], sizes: list[int]) -> None:
    for check, title in CHECKS.items():
        columns = {limit: (f"{check}_worst_{limit}", 3) for limit in LIMITS}
        columns["Σ VUF (%)"] = (f"{check}_vuf_percent", 2)
        lines = []
        for method, sampling, size in product(METHODS, SAMPLINGS, sizes):
            line = {"Method": method, "Sampling": sampling, "Rows": str(size)}
            for heading, (name, digits) in columns.items():
                values = column(rows, name, method=method, sampling=sampling, samples=size)
                line[heading] = f"{np.mean(values):.{digits}f} ({max(values):.{digits}f})"
            lines.append(line)
        print_table(f"{title}: mean (largest) of the replications. {rows[0]['data']}", lines)


def draw(rows: list[Row]) -> Figure:
    figure = page_figure(rows, 6.0)
    *rates, (vuf, change) = figure.subplots(3, 2)
    for panels, (check, title) in zip(rates, CHECKED_ON.items(), strict=True):
        panels[1].sharey(panels[0])
        for axes, method in zip(panels, METHODS, strict=True):
            _ranges(
                axes, rows, {label: (f"{check}_worst_{limit}", method) for limit, label in LIMITS.items()}, first_look=0
            )
            axes.axhline(rows[0]["epsilon"], color="black", ls=":", lw=0.6, label="Risk level ε")
            axes.set(title=f"{METHODS[method]} method, checked on {title}", ylabel="Worst violation rate")
            axes.yaxis.set_major_formatter("{x:.0%}")
    for axes, name in ((vuf, "in_sample_vuf_percent"), (change, "vuf_change_percent")):
        _ranges(
            axes, rows, {f"{label} method": (name, method) for method, label in METHODS.items()}, first_look=len(LIMITS)
        )
    vuf.set(title="Unbalance on the samples planned with", ylabel="Sum of the buses' VUFs (%)")
    change.set(title="Unbalance on other days", ylabel="Change from (e), relative (%)")
    entries = [*rates[0][0].get_legend_handles_labels()[0], *vuf.get_legend_handles_labels()[0]]
    spread = f"Markers are the means of {len(set(column(rows, 'seed')))} draws of the samples, and bars their range"
    figure.legend(handles=entries, loc="outside upper center", ncols=len(entries), title=spread, title_fontsize=7)
    return figure


def _ranges(axes: Axes, rows: list[Row], shown: dict[str, tuple[str, str]], first_look: int) -> None:
    """The mean and range over the replications of each series, which is a column and a method."""
    groups = list(dict.fromkeys((row["sampling"], row["samples"]) for row in rows))
    for index, (label, (name, method)) in enumerate(shown.items()):
        values = np.array([column(rows, name, method=method, sampling=how, samples=size) for how, size in groups])
        x, look = (
            np.arange(len(groups)) + 0.16 * (index - (len(shown) - 1) / 2),
            series(first_look + index, ls="", ms=3.5),
        )
        axes.vlines(x, values.min(axis=1), values.max(axis=1), color=look["color"], lw=0.7)
        axes.plot(x, values.mean(axis=1), label=label, **look)
    axes.axvline((len(groups) - 1) / 2, color="lightgrey", lw=0.5)
    axes.set_xticks(range(len(groups)), [str(size) for _, size in groups], size=7)
    axes.set_xticks([len(groups) * share - 0.5 for share in (0.25, 0.75)], SAMPLINGS.values(), minor=True, size=7)
    axes.xaxis.remove_overlapping_locs = False
    axes.tick_params(axis="x", which="minor", length=0, pad=14)
    axes.set(xlim=(-0.5, len(groups) - 0.5))


if __name__ == "__main__":
    main("sampling", measure, draw, OPTIONS | {"--sizes": SIZES_OPTION})
