"""Where a figure is drawn: on a new one of our own, or on the user's axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from admm_grid.errors import InputError
from admm_grid.report.figures import style

_WARNINGS = {
    "iteration_limit": "Not converged",
    "infeasible": "Infeasible study",
    "settled": "Settled, but not shown to be optimal",
    "stopped": "Stopped as asked, and not shown to have converged",
}


class Canvas:
    """The figure of a run that failed says so, lest it pass for an optimum."""

    def __init__(self, status: str = "", given: Axes | Sequence[Axes] | None = None, caption: str = "") -> None:
        """The `caption` goes below a figure of our own."""
        self._caption = caption
        self._warning = _WARNINGS.get(status, "")
        self._given: list[Axes] = [] if given is None else list(np.ravel(np.array(given, dtype=object)))
        self._panels: list[Axes] = []

    @property
    def figure(self) -> Figure:
        figure: Any = self._panels[0].figure
        return figure.figure

    def axes(self, height: float) -> Axes:
        return self.panels(height, 1)[0]

    def panels(self, height: float, rows: int, columns: int = 1, **layout: Any) -> list[Axes]:
        """Row by row. The height is in inches, and the `layout` is that of `Figure.subplots`."""
        if not self._given:
            figure = style.PaperFigure(figsize=(style.COLUMN_INCHES, height), layout="constrained")
            self._panels = list(figure.subplots(rows, columns, squeeze=False, **layout).ravel())
            if self._warning:
                figure.supxlabel(self._warning, color=style.RED, fontsize=8, fontweight="bold")
            elif self._caption:
                figure.supxlabel(self._caption, fontsize=7, parse_math=False)
            return self._panels
        self._panels = self._given if len(self._given) == rows * columns else self._divided(rows, columns, layout)
        if self._warning:
            first = self._panels[0]
            first.text(0.5, 0.97, self._warning, color=style.RED, ha="center", va="top", transform=first.transAxes)
        return self._panels

    def legend(self, columns: int = 3, handles: Sequence[Artist] = ()) -> None:
        """One legend above the axes, where it can hide no data."""
        found = [*handles, *(handle for axes in self._panels for handle in axes.get_legend_handles_labels()[0])]
        entries = {str(handle.get_label()): handle for handle in found}
        if self._given:
            first = self._given[0]
            key = first.legend(entries.values(), entries, loc="lower center", bbox_to_anchor=(0.5, 1.08), ncols=columns)
        else:
            key = self.figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)
        # Crowded data shrinks its marks; their samples here must stay legible.
        for sample in key.legend_handles:
            if isinstance(sample, Line2D):
                sample.set(
                    markersize=max(min(sample.get_markersize(), 5), 4), linewidth=max(sample.get_linewidth(), 0.8)
                )

    def letter(self) -> None:
        if not self._given:
            style.letter(self._panels)

    def align_labels(self) -> None:
        if not self._given:
            self.figure.align_ylabels()

    def _divided(self, rows: int, columns: int, layout: dict[str, Any]) -> list[Axes]:
        """One axes makes room for all the panels."""
        if len(self._given) != 1:
            raise InputError(f"This figure has {rows * columns} panels: give that many axes, or one to divide.")
        (host,), width, height = self._given, 1 / columns, 1 / rows
        host.set_axis_off()
        size = width * (0.8 if columns > 1 else 1.0), 0.78 * height
        corners = [(column * width, 1 - (row + 0.85) * height) for row in range(rows) for column in range(columns)]
        first = host.inset_axes((*corners[0], *size))
        shared: dict[str, Any] = {axis: first for axis in ("sharex", "sharey") if layout.get(axis)}
        return [first, *(host.inset_axes((*corner, *size), **shared) for corner in corners[1:])]
