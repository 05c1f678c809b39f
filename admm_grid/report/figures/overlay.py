"""Several results in the same axes."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from admm_grid.network.model import BusName
from admm_grid.report.figures import history, style
from admm_grid.report.figures.canvas import Canvas
from admm_grid.results.result import Result
from admm_grid.results.validation import Validation

_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (4, 1, 1, 1)), (0, (2, 2)))
_MARKERS = "os^Dv"
_LONGEST_LABEL = 48


def drawings(
    results: Mapping[str, Result], validations: Mapping[str, Validation]
) -> dict[str, Callable[[Canvas], None]]:
    """The figures for which any of the results has data. Each result looks the same in all of them."""
    looks = {
        label: {
            "color": style.PALETTE[number % len(style.PALETTE)],
            "ls": _DASHES[number % len(_DASHES)],
            "marker": _MARKERS[number % len(_MARKERS)],
            "label": style.plain_text(_short(label)) + style.STATUS_SUFFIX.get(result.status, ""),
        }
        for number, (label, result) in enumerate(results.items())
    }
    iterated = [(looks[label], result) for label, result in results.items() if result.history]
    answers = [(looks[label], result) for label, result in results.items() if result.status == "converged"]
    by_place = {
        "voltages": ("Bus", "AC voltage (pu)", lambda r: [(b.bus, b.limited_v_pu) for b in r.buses if b.v_max_pu]),
        "setpoints": (
            "Inverter's bus",
            "Reactive injection (MVAr)",
            lambda r: [(unit.bus, unit.q_mvar) for unit in r.inverters],
        ),
        "dispatch": (
            "Generator",
            "Active power (MW)",
            lambda r: [(n, unit.p_mw) for n, unit in enumerate(r.generators, 1)],
        ),
    }
    found: dict[str, Callable[[Canvas], None]] = {}
    if iterated:
        found |= {"residuals": partial(_residuals, iterated), "convergence": partial(_convergence, iterated)}
    for name, (across, up, read) in by_place.items():
        if series := [(look, dict(values)) for look, result in answers if (values := read(result))]:  # type: ignore[no-untyped-call]
            found[name] = partial(_by_place, series, across, up)
    if validations:
        found["validation"] = partial(_rates, [(looks[label], each) for label, each in validations.items()])
    return {f"overlay_{name}": draw for name, draw in found.items()}


def _residuals(runs: list[tuple[dict[str, Any], Result]], canvas: Canvas) -> None:
    (axes,) = _panels(canvas, [look | {"marker": ""} for look, _ in runs])
    for look, result in runs:
        _by_iteration(axes, look, [max(row.primal_residual, row.dual_residual) for row in result.history])
    axes.set_yscale("log", nonpositive="mask")
    axes.set_ylabel("Larger of the two residuals (pu)")


def _convergence(runs: list[tuple[dict[str, Any], Result]], canvas: Canvas) -> None:
    """A panel for each objective that occurs."""
    objectives = list(dict.fromkeys(history.objective(result) for _, result in runs))
    panels = _panels(canvas, [look | {"marker": ""} for look, _ in runs], len(objectives))
    for look, result in runs:
        column, label, scale = objective = history.objective(result)
        axes = panels[objectives.index(objective)]
        _by_iteration(axes, look, (scale * getattr(row, column) for row in result.history))
        axes.set_ylabel(label)


def _by_iteration(axes: Axes, look: dict[str, Any], values: Iterable[float]) -> None:
    values = list(values)
    axes.plot(range(1, len(values) + 1), values, **look)[0].set_marker("")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    axes.set_xlabel("Iteration")


def _by_place(
    series: list[tuple[dict[str, Any], dict[BusName, float | None]]], across: str, up: str, canvas: Canvas
) -> None:
    """Marks only: places that follow each other here need not be neighbours."""
    series = [(look | {"ls": "", "mfc": "none"}, values) for look, values in series]
    (axes,) = _panels(canvas, [look for look, _ in series])
    places = list(dict.fromkeys(place for _, values in series for place in values))
    if all(isinstance(place, int) for place in places):
        places.sort()
    for look, values in series:
        y = np.array([values.get(place) for place in places], dtype=float)
        axes.plot(range(1, len(y) + 1), y, **look, ms=style.marker_size(len(y)), mew=0.7)
    if len(places) <= style.MOST_NAMED:
        style.name_places(axes, places, across)
    else:
        axes.set_xlabel(f"{across}, in order")
    axes.set_ylabel(up)


def _rates(checks: list[tuple[dict[str, Any], Validation]], canvas: Canvas) -> None:
    axes, y = canvas.axes(0.9 + 0.3 * len(checks)), np.arange(len(checks))
    worst, joint, epsilon = 100 * np.array([[v.worst_rate, v.joint_rate, v.epsilon] for _, v in checks]).T
    axes.barh(y - 0.18, worst, 0.36, color=style.BLUE, label="Worst limit")
    axes.barh(y + 0.18, joint, 0.36, color=style.ORANGE, label="Any limit")
    promises = np.array([each.method != "none" for _, each in checks])
    axes.vlines(epsilon[promises], y[promises] - 0.45, y[promises] + 0.45, colors="black", lw=0.8, label="Risk level ε")
    axes.set_yticks(y, [look["label"] for look, _ in checks])
    axes.invert_yaxis()
    axes.set_xlabel("Violation rate (% of samples)")
    canvas.legend()


def _panels(canvas: Canvas, looks: list[dict[str, Any]], count: int = 1) -> list[Axes]:
    columns = max(min(len(looks), 60 // (8 + max(len(look["label"]) for look in looks))), 1)
    panels = canvas.panels(0.7 + 1.4 * count + 0.13 * -(-len(looks) // columns), count)
    canvas.legend(columns, [Line2D([], [], **look, ms=4, mew=0.7) for look in looks])
    return panels


def _short(label: str) -> str:
    return label if len(label) <= _LONGEST_LABEL else f"…{label[1 - _LONGEST_LABEL :]}"
