"""Figures of a run, iteration by iteration."""

from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from rich.filesize import decimal

from admm_grid.report.figures import style
from admm_grid.report.figures.canvas import Canvas
from admm_grid.results.result import HistoryRow, Result


def residuals(result: Result, canvas: Canvas) -> None:
    """Both residuals, against the tolerance."""
    axes = canvas.axes(2.2)
    _trace(axes, result.history, "primal_residual", "Primal", style.BLUE)
    _trace(axes, result.history, "dual_residual", "Dual", style.ORANGE, dashed=True)
    _mark_steps(axes, result.history)
    axes.axhline(result.study.settings.solver.tolerance, color="black", ls=":", lw=0.8, label="Tolerance")
    axes.set_yscale("log", nonpositive="mask")
    axes.set(xlabel="Iteration", ylabel="Residual (pu)")
    _mark_rounds(axes, result.history)
    _state_traffic(axes, result)
    canvas.legend(columns=3)


def convergence(result: Result, canvas: Canvas) -> None:
    """The agents' objective and total reactive power, against the central optimum."""
    panels = canvas.panels(2.9, 2, sharex=True)
    *_, prefix, per_mega = result.study.network.terms
    quantities = (objective(result), ("total_q_mvar", f"Total $q$ ({prefix}VAr)", per_mega))
    for axes, (column, label, scale) in zip(panels, quantities, strict=True):
        _trace(axes, result.history, column, "Agents", style.BLUE, scale=scale)
        if (optimum := getattr(result.central, column, None)) is not None:
            axes.axhline(scale * optimum, color="black", ls="--", lw=0.8, label="Central optimum")
        axes.set_ylabel(label)
        _mark_rounds(axes, result.history)
    panels[-1].set_xlabel("Iteration")
    canvas.align_labels()
    canvas.legend()


def objective(result: Result) -> tuple[str, str, float]:
    """Its column, its label, and the factor from the one's unit to the other's."""
    own = result.study.objective
    is_linear = own.column == "losses_kw" and result.losses_kw != result.ac_losses_kw
    return (
        own.column,
        "Linear losses (kW)" if is_linear else style.plain_text(result.objective or own.label),
        own.plot_factor,
    )


def _trace(
    axes: Axes, history: list[HistoryRow], column: str, label: str, colour: str, dashed: bool = False, scale: float = 1
) -> None:
    axes.plot(
        [row.iteration for row in history],
        scale * np.array([getattr(row, column) for row in history], dtype=float),
        label=label,
        color=colour,
        ls=(0, (3, 1)) if dashed else "-",
        # A line through one point would show nothing.
        marker="o" if len(history) == 1 else "",
        ms=3,
    )
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def _state_traffic(axes: Axes, result: Result) -> None:
    """The iterations are only a part of it."""
    if result.exchanges:
        sent = f"{result.all_messages:,} messages, {decimal(result.all_bytes)}"
        axes.set_title(f"In all: {result.exchanges:,} exchanges, {sent}", loc="right", size=7, pad=2)


def _mark_steps(axes: Axes, history: list[HistoryRow]) -> None:
    """The steps that are no plain iterations, on the primal residual."""
    for kind, label, marker in (("jump", "After a jump", "o"), ("newton", "Central path", "x")):
        if rows := [row for row in history if row.kind == kind]:
            x, y = [row.iteration for row in rows], [row.primal_residual for row in rows]
            axes.plot(
                x, y, marker, ms=0.7 * style.marker_size(len(history)) + 0.5, mew=0.4, color=style.NAVY, label=label
            )


def _mark_rounds(axes: Axes, history: list[HistoryRow]) -> None:
    for before, row in pairwise(history):
        if row.round != before.round:
            axes.axvline(row.iteration, color="#BBBBBB", lw=0.4, zorder=0, label="New round")
