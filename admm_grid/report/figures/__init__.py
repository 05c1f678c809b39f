"""The figures of a result. Matplotlib is imported only when they are drawn."""

import math

from admm_grid.study.result import Result
from admm_grid.study.validation import Validation

FIGURES = ("residuals", "convergence", "voltage_profile", "setpoints", "feeder")
GRID_FIGURES = ("dispatch", "line_loading", "voltages", "steps")
FORMATS = ("pdf", "png")
FIGURE_FILES = [f"{name}.{suffix}" for name in FIGURES for suffix in FORMATS]
GRID_FIGURE_FILES = [f"{name}.{suffix}" for name in GRID_FIGURES for suffix in FORMATS]
UNBALANCE_FIGURE_FILES = [f"unbalance.{suffix}" for suffix in FORMATS]
VALIDATION_FIGURE_FILES = [f"validation.{suffix}" for suffix in FORMATS]


def figure_files(result: Result) -> dict[str, bytes]:
    """The files of every figure for which the result has data."""
    from admm_grid.report.figures import feeder, grid, history, setpoints, style, unbalance, voltage

    of_grid = (
        (grid.dispatch, result.generators),
        (grid.line_loading, result.lines),
        (grid.voltages, any(row.ac_v_pu is not None for row in result.buses)),
        (grid.steps, len(result.steps) > 1),
    )
    of_feeder = (
        (history.residuals, result.history),
        (history.convergence, result.history),
        (voltage.voltage_profile, any(math.isfinite(row.v_pu) for row in result.buses)),
        (setpoints.setpoints, result.inverters),
        (feeder.feeder, result.buses),
        (unbalance.unbalance, any(row.vuf_percent is not None for row in result.buses)),
    )
    files: dict[str, bytes] = {}
    with style.figure_style():
        for draw, has_data in of_grid if result.study.settings.transmission else of_feeder:
            if has_data:
                figure = draw(result)
                files |= {f"{draw.__name__}.{suffix}": style.render(figure, suffix) for suffix in FORMATS}
    return files


def validation_figure_files(result: Result, validation: Validation) -> dict[str, bytes]:
    from admm_grid.report.figures import rates, style

    with style.figure_style():
        figure = rates.violation_rates(result, validation)
        return {
            name: style.render(figure, suffix) for name, suffix in zip(VALIDATION_FIGURE_FILES, FORMATS, strict=True)
        }
