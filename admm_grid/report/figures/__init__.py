"""The figures of a result. Matplotlib is imported only when they are drawn."""

from admm_grid.study.result import Result

FIGURES = ("residuals", "convergence", "voltage_profile", "setpoints", "feeder")
FORMATS = ("pdf", "png")
FIGURE_FILES = [f"{name}.{suffix}" for name in FIGURES for suffix in FORMATS]


def figure_files(result: Result) -> dict[str, bytes]:
    """The files of every figure for which the result has data."""
    from admm_grid.report.figures import feeder, history, setpoints, style, voltage

    drawings = (
        (history.residuals, result.history),
        (history.convergence, result.history),
        (voltage.voltage_profile, result.buses),
        (setpoints.setpoints, result.inverters),
        (feeder.feeder, result.buses),
    )
    files: dict[str, bytes] = {}
    with style.paper():
        for draw, rows in drawings:
            if rows:
                figure = draw(result)
                files |= {f"{draw.__name__}.{suffix}": style.render(figure, suffix) for suffix in FORMATS}
    return files
