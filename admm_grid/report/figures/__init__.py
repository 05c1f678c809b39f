"""Which figures there are, as Matplotlib figures or as files. Matplotlib is imported only when they are drawn."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

from admm_grid.errors import InputError
from admm_grid.results.comparison import Comparison
from admm_grid.results.result import Result
from admm_grid.results.simulation import Simulation
from admm_grid.results.validation import Validation
from admm_grid.wording import suggestion

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from admm_grid.report.figures.canvas import Canvas

Subject: TypeAlias = Result | Simulation | Comparison | Mapping[str, Result]
Validations: TypeAlias = Validation | Mapping[str, Validation] | None
Drawings: TypeAlias = dict[str, Callable[["Canvas"], None]]

FEEDER_FIGURES = ("voltage_profile", "residuals", "convergence", "setpoints", "feeder", "map", "unbalance")
GRID_FIGURES = ("dispatch", "line_loading", "voltages", "steps")
SIMULATION_FIGURES = ("timeline", "controllers", "schedule")
COMPARISON_FIGURES = ("against_exchanges", "against_bytes", "against_own_bytes")
NAMES = (*FEEDER_FIGURES, *GRID_FIGURES, "validation", *SIMULATION_FIGURES, *COMPARISON_FIGURES)
FORMATS = ("pdf", "svg", "png")


@dataclass(frozen=True)
class FigureFormat:
    formats: tuple[str, ...] = ("pdf", "png")
    columns: int = 1


USUAL = FigureFormat()


def figure(
    subject: Subject,
    name: str | None = None,
    *,
    ax: "Axes | Sequence[Axes] | None" = None,
    validation: Validations = None,
) -> "Figure":
    """A figure of a result, a simulation or a comparison, or an overlay of results by their labels.

    `name` is that of the figure's file; by default the first. The figure `validation` needs the result's `validation`.
    With `ax` it is drawn there, in your own style: give one axes for each of its panels, or one for it to divide.
    """
    from admm_grid.report.figures import style

    drawings = _drawings(subject, validation)
    if not drawings:
        raise InputError("This run has nothing to draw.")
    if (name := name or next(iter(drawings))) not in drawings:
        if name.endswith("validation") and not validation:
            raise InputError(f"The figure '{name}' needs validation=admm_grid.validate(result).")
        raise InputError(f"There is no figure '{name}' of this run; {suggestion(name, drawings)}")
    if ax is not None:
        return _drawn(subject, drawings[name], ax)
    with style.figure_style():
        drawn = _drawn(subject, drawings[name])
        # Ticks are made when they are first needed, in the style of that moment.
        for axes in drawn.axes:
            axes.get_xticklabels(which="both")
            axes.get_yticklabels(which="both")
    return drawn


def figure_files(
    subject: Subject, look: FigureFormat = USUAL, validation: Validations = None, only: str = ""
) -> dict[str, bytes]:
    """The files of every figure for which there are data."""
    from admm_grid.report.figures import style

    drawings, files = _drawings(subject, validation), dict[str, bytes]()
    with style.figure_style():
        for name in [only] if only else drawings:
            drawn = _drawn(subject, drawings[name])
            if look.columns == 2:
                style.widen(drawn)
            files |= {f"{name}.{suffix}": style.render(drawn, suffix) for suffix in look.formats}
    return files


def file_names(figures: Iterable[str]) -> list[str]:
    """In every format."""
    return [f"{name}.{suffix}" for name in figures for suffix in FORMATS]


def _drawn(subject: Subject, draw: Callable[["Canvas"], None], ax: "Axes | Sequence[Axes] | None" = None) -> "Figure":
    from admm_grid.report.figures.canvas import Canvas

    canvas = Canvas(getattr(subject, "status", ""), ax, getattr(subject, "objective_change", ""))
    draw(canvas)
    canvas.letter()
    return canvas.figure


def _drawings(subject: Subject, validation: Any) -> Drawings:
    from admm_grid.report.figures import comparison, overlay, timeline, totals

    if isinstance(subject, Result):
        return _of_result(subject, validation)
    if isinstance(subject, Mapping) and all(isinstance(each, Result) for each in subject.values()):
        return overlay.drawings(subject, validation or {})
    if not isinstance(subject, Simulation | Comparison):
        raise InputError("Give a result, a simulation, a comparison, or results by label; a validation as validation=.")
    if isinstance(subject, Comparison):
        names = COMPARISON_FIGURES[: 2 if subject.curves[0].algorithm_bytes is None else None]
        return {name: partial(getattr(comparison, name), subject) for name in names}
    drawings = [timeline.timeline, totals.controllers, *[timeline.schedule] * bool(subject.schedule)]
    return {draw.__name__: partial(draw, subject) for draw in drawings}


def _of_result(result: Result, validation: Validation | None) -> Drawings:
    from admm_grid.report.figures import feeder, feeder_map, grid, history, rates, setpoints, unbalance, voltage

    has_voltages = any(math.isfinite(row.v_pu) for row in result.buses)
    of_grid = {
        "dispatch": (grid.dispatch, result.generators),
        "line_loading": (grid.line_loading, result.lines),
        "voltages": (grid.voltages, any(row.ac_v_pu is not None for row in result.buses)),
        "steps": (grid.steps, len(result.steps) > 1),
    }
    of_feeder = {
        "voltage_profile": (voltage.voltage_profile, has_voltages),
        "residuals": (history.residuals, result.history),
        "convergence": (history.convergence, result.history),
        "setpoints": (setpoints.setpoints, result.inverters),
        "feeder": (feeder.feeder, result.buses),
        "map": (feeder_map.feeder_map, has_voltages and feeder_map.has_map(result)),
        "unbalance": (unbalance.unbalance, any(row.vuf_percent is not None for row in result.buses)),
    }
    chosen = of_grid if result.study.settings.transmission else of_feeder
    drawings: Drawings = {name: partial(draw, result) for name, (draw, has_data) in chosen.items() if has_data}
    return drawings | ({"validation": partial(rates.violation_rates, result, validation)} if validation else {})
