"""Figures of a comparison: each method's true gap and worst violation, against what it has communicated."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from admm_grid.arrays import Array
from admm_grid.report.figures import style
from admm_grid.report.figures.canvas import Canvas
from admm_grid.results.comparison import Comparison, MethodRow

# Smaller errors are the solvers' noise. They are drawn on this line.
_FLOOR = 1e-7


def against_exchanges(comparison: Comparison, canvas: Canvas) -> None:
    _curves(comparison, "exchanges", "Exchanges between neighbours", "", canvas)


def against_bytes(comparison: Comparison, canvas: Canvas) -> None:
    _curves(comparison, "bytes", "Data sent, with power flows and margins", "B", canvas)


def against_own_bytes(comparison: Comparison, canvas: Canvas) -> None:
    _curves(comparison, "algorithm_bytes", "Data sent by the algorithm itself", "B", canvas)


def _curves(comparison: Comparison, effort: str, label: str, unit: str, canvas: Canvas) -> None:
    """A curve is the median run's, and ends in its marker. Its band spans all the repeats."""
    panels = canvas.panels(3.7 + 0.07 * len(comparison.methods), 2, sharex=True)
    errors = (
        ("gap", "Remaining gap\nto the optimum", comparison.target_gap),
        ("violation", "Remaining\nviolation (pu)", comparison.target_violation),
    )
    for axes, (column, title, target) in zip(panels, errors, strict=True):
        for number, method in enumerate(comparison.methods):
            runs = [_remaining(comparison, method, repeat, effort, column) for repeat in range(comparison.seeds)]
            x, worst = runs[method.repeat]
            look: dict[str, Any] = style.series(number) | {"markevery": [len(x) - 1], "lw": 0.8, "zorder": 20 - number}
            axes.step(x, worst, where="post", label=_label(method), clip_on=False, **look)
            if len(runs) > 1:
                _band(axes, runs, look["color"])
        axes.axhline(target, color=style.GREY, lw=2.5, alpha=0.3, label="Target")
        axes.axhspan(_FLOOR / 4, _FLOOR, color=style.PALE, alpha=0.5, lw=0, zorder=0)
        note: dict[str, Any] = {"size": style.SMALL_TYPE, "va": "center", "transform": axes.get_yaxis_transform()}
        axes.text(0.01, _FLOOR / 2, "Anything smaller is drawn at $10^{-7}$", **note)
        axes.set(xscale="log", yscale="log", ylabel=title, ylim=(_FLOOR / 4, None))
    panels[-1].set_xlabel(label)
    style.plain_log_ticks(panels[-1].xaxis, unit)
    canvas.legend(columns=2)


def _label(method: MethodRow) -> str:
    suffix = " (no repair)" if method.lacks_repair else style.STATUS_SUFFIX.get(method.status, "")
    return style.plain_text(style.display_name(method.method)) + suffix


def _remaining(comparison: Comparison, method: MethodRow, repeat: int, effort: str, error: str) -> tuple[Array, Array]:
    """Iterates swing, so this is the worst error that is still to come."""
    rows = [row for row in comparison.curves if (row.method, row.repeat) == (method.method, repeat)]
    x, y = np.array([(getattr(row, effort), getattr(row, error)) for row in rows], dtype=float).T
    return np.maximum(x, 1), np.maximum.accumulate(np.maximum(np.abs(y[::-1]), _FLOOR))[::-1]


def _band(axes: Axes, runs: list[tuple[Array, Array]], colour: str) -> None:
    places = np.unique(np.concatenate([x for x, _ in runs]))
    values = np.array([y[np.maximum(np.searchsorted(x, places, side="right") - 1, 0)] for x, y in runs])
    axes.fill_between(places, values.min(axis=0), values.max(axis=0), step="post", color=colour, alpha=0.18, lw=0)
