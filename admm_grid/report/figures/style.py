"""The look that all figures share: one IEEE column, 8 pt Times-like type, Okabe and Ito's colours."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from string import ascii_lowercase
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation, Transform

from admm_grid.arrays import Array
from admm_grid.network.model import BusName

COLUMN_INCHES, PAGE_INCHES = 3.5, 7.16
SMALL_TYPE = 6
MOST_NAMED = 36
"""The names that fit along an axis."""

BLUE, ORANGE, GREEN, RED, SKY, PURPLE = PALETTE = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7")
NAVY, GREY, PALE, LIGHT = "#003F6B", "#777777", "#DDDDDD", "#A9D6F2"
# From Paul Tol's palette, for more series than Okabe and Ito's tells apart.
OLIVE, WINE = "#999933", "#882255"

_DASHES = ("-", (0, (4, 1.2)), (0, (1, 1)), (0, (5, 1, 1, 1)), (0, (2.2, 2.2)), (0, (8, 1.5)), (0, (3, 1, 1, 1, 1, 1)))
_DISPLAY_NAMES = {
    "admm": "Accelerated ADMM",
    "textbook_admm": "ADMM, one fixed ρ",
    "scaled_admm": "ADMM, fixed scaled ρ",
    "atc": "ATC",
    "app": "APP",
    "dual_ascent": "Dual ascent",
    "enapp": "ENApp",
    "none": "No control",
    "power_factor": "Constant power factor",
    "voltage": "Voltage control",
    "loss": "Loss minimisation",
    "hybrid": "Hybrid",
    "volt_var": "Volt-var",
    "volt_watt": "Volt-watt",
    "volt_var_watt": "Volt-var and volt-watt",
    "admm_droop": "ADMM with droop",
    "admm_schedule": "ADMM with schedule",
    "self_consumption": "Self-consumption",
    "feedback": "Feedback optimisation",
    "incremental_volt_var": "Incremental volt-var",
}
STATUS_SUFFIX = {
    "iteration_limit": " (not converged)",
    "infeasible": " (infeasible)",
    "settled": " (not optimal)",
    "stopped": " (stopped)",
}
_LONGEST_NAME, _LONGEST_PLACE = 14, 32
_INCHES_PER_CHARACTER = 0.045
_CHARACTERS_ACROSS = 60
"""What fits under the axes before names must be turned on end."""

_SETTINGS: dict[Any, Any] = {
    # Both fonts ship with matplotlib, so figures look the same on every machine.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 8,
    "figure.figsize": (COLUMN_INCHES, 2.4),
    "figure.constrained_layout.use": True,
    "axes.prop_cycle": f"cycler(color={list(PALETTE)})",
    "axes.linewidth": 0.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "xtick.major.width": 0.5,
    "ytick.major.width": 0.5,
    "lines.linewidth": 1.0,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.borderaxespad": 0.1,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.8,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.25,
    "savefig.dpi": 300,
    # TrueType: IEEE's PDF check refuses matplotlib's default, Type 3.
    "pdf.fonttype": 42,
    # The same glyphs as outlines, which need no font on the reader's machine.
    "svg.fonttype": "path",
    "svg.hashsalt": "admm-grid",
}


@contextmanager
def figure_style() -> Iterator[None]:
    """Figures drawn and saved inside this look like admm-grid's. Your own settings come back afterwards."""
    with matplotlib.style.context(["default", _SETTINGS]):
        yield


class PaperFigure(Figure):
    """It keeps its fonts wherever it is saved, and shows in a notebook without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(
            {key: _SETTINGS[key] for key in _SETTINGS if key.startswith(("pdf", "svg", "savefig"))}
        ):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=160)
        return content.getvalue()


def bars(axes: Axes, x: Array, bottom: Array, top: Array, width: float, **look: Any) -> None:
    """As one artist: thousands of separate bars draw slowly."""
    corners = np.array([[x - width / 2, bottom], [x - width / 2, top], [x + width / 2, top], [x + width / 2, bottom]])
    axes.add_collection(PolyCollection(list(corners.transpose(2, 0, 1)), linewidths=0, **look))
    axes.autoscale_view()


def letter(panels: Sequence[Axes]) -> None:
    """(a), (b), … at the upper left of each, if there are several, for a caption to refer to."""
    shown = [axes for axes in panels if axes.get_visible()]
    for axes, name in zip(shown * (len(shown) > 1), ascii_lowercase, strict=False):
        title = axes.get_title("left") or axes.get_title()
        axes.set_title("")
        axes.set_title(f"({name}) {title}".strip(), loc="left", size=7, pad=3, parse_math=False)


def shifted(axes: Axes, points: float) -> Transform:
    """The data's own places, so many points higher."""
    return axes.transData + ScaledTranslation(0, points / 72, axes.figure.dpi_scale_trans)


def series(number: int) -> dict[str, Any]:
    """A colour, a dash and a marker that tell a series from the others, in greyscale too."""
    looks = ("black", *PALETTE, GREY, NAVY, OLIVE, WINE), _DASHES, "osD^vPX*<>hp"
    colour, dash, marker = (options[number % len(options)] for options in looks)
    return {"color": colour, "ls": dash, "marker": marker, "ms": 3.5}


def display_name(name: str) -> str:
    """A method or a controller as a paper would call it. The user's own keep their names."""
    return _DISPLAY_NAMES.get(name) or bus_label(name)


def plain_text(text: str) -> str:
    """For a legend, which would read $ as mathematics and leave out what starts with _."""
    return text.replace("$", r"\$") if text[:1] != "_" else plain_text(f" {text}")


def marker_size(count: int) -> float:
    """In points: smaller as markers crowd."""
    return float(np.clip(22 / np.sqrt(max(count, 1)), 1.2, 4.0))


def bus_label(bus: BusName, longest: int = _LONGEST_NAME) -> str:
    """A name cut to fit. Draw it with `parse_math=False`: it is the user's text."""
    name = str(bus)
    return name if len(name) <= longest else f"…{name[1 - longest :]}"


def name_bus(axes: Axes, bus: BusName, place: Any, offset: tuple[float, float], **alignment: Any) -> None:
    """Write a bus's name `offset` points from its place, on white, so that lines do not strike it out."""
    backing = {"facecolor": "white", "linewidth": 0, "alpha": 0.8, "pad": 0.3}
    text = axes.annotate(bus_label(bus), place, offset, textcoords="offset points", parse_math=False, **alignment)
    text.set(fontsize=SMALL_TYPE, bbox=backing)


def inches_for_names(places: Sequence[BusName]) -> float:
    """The height that `name_places` adds, where the names must stand on end."""
    longest = max(len(bus_label(place, _LONGEST_PLACE)) for place in places)
    return longest * _INCHES_PER_CHARACTER * (len(places) * (longest + 1) > _CHARACTERS_ACROSS)


def name_places(axes: Axes, places: Sequence[BusName], label: str) -> None:
    """Name the positions 1, 2, … of the x axis."""
    names, crowded = [bus_label(place, _LONGEST_PLACE) for place in places], inches_for_names(places) > 0
    x = np.arange(1, len(names) + 1)
    axes.set_xticks(x, names, rotation=90 * crowded, size=SMALL_TYPE if crowded else None, parse_math=False)
    axes.set(xlabel=label, xlim=(0.3, len(names) + 0.7))


def label_depth(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.set_xlabel("Lines from the source")


def plain_log_ticks(axis: Axis, unit: str = "") -> None:
    """Numbers, not powers of ten, and enough of them on an axis that spans little."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1,) if high > 300 * low else (1, 3) if high > 20 * low else (1, 2, 5)))
    axis.set_major_formatter(EngFormatter(unit) if unit else "{x:,g}")
    axis.set_minor_formatter(NullFormatter())


def widen(figure: Figure) -> None:
    """To both columns of the page. The type keeps its size."""
    figure.set_size_inches(PAGE_INCHES, 1.15 * figure.get_figheight())


def render(figure: Figure, suffix: str) -> bytes:
    content = io.BytesIO()
    # Without a date, the same result gives the same bytes.
    figure.savefig(content, format=suffix, metadata={"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(suffix))
    return content.getvalue()
