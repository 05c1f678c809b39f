"""What every experiment shares: its arguments, its files, and the refusal to draw a failed run."""

import argparse
import csv
import io
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from string import ascii_lowercase
from typing import Any

from matplotlib.figure import Figure

import admm_grid

Row = dict[str, Any]
PAGE_INCHES = 7.16


def main(
    name: str,
    measure: Callable[..., list[Row]],
    draw: Callable[[list[Row]], Figure],
    options: Mapping[str, Mapping[str, Any]] | None = None,
) -> None:
    """Write NAME.csv from `measure(quick)`, and NAME.pdf and NAME.png from `draw(rows)`.

    `options` are further flags, in argparse's terms; `measure` gets their values by name.
    """
    parser = argparse.ArgumentParser(
        f"python -m experiments.{name}", description=sys.modules[measure.__module__].__doc__
    )
    parser.add_argument("--out", type=Path, default="results/experiments", metavar="DIR", help="default: %(default)s")
    parser.add_argument("--quick", action="store_true", help="fewer points and samples, where there are many")
    parser.add_argument("--dpi", type=int, choices=(150, 300, 600), default=300, help="of the PNG; default: 300")
    own = [parser.add_argument(flag, **terms).dest for flag, terms in (options or {}).items()]
    arguments = parser.parse_args()
    stem = arguments.out / name
    try:
        arguments.out.mkdir(parents=True, exist_ok=True)
        rows = measure(arguments.quick, **{key: getattr(arguments, key) for key in own})
        admm_grid.save_files(arguments.out, {f"{name}.csv": _table(rows)})
        pdf, png = io.BytesIO(), io.BytesIO()
        with admm_grid.figure_style():
            figure = draw(rows)
            _letter(figure)
            figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
            figure.savefig(png, format="png", dpi=arguments.dpi)
        admm_grid.save_files(arguments.out, {f"{name}.pdf": pdf.getvalue(), f"{name}.png": png.getvalue()})
    except OSError as error:
        parser.exit(2, f"error: {error.filename}: {error.strerror}\n")
    except admm_grid.InputError as error:
        parser.exit(2, f"error: {error}\n")
    except admm_grid.ConvergenceError as error:
        parser.exit(4, f"error: {error}\n")
    print(f"Saved {stem}.csv, .pdf and .png")


def solved(study: str | Mapping[str, Any], overrides: Mapping[str, object] | None = None) -> admm_grid.Result:
    result = admm_grid.solve(admm_grid.load_study(study, overrides), compare=False)
    if result.status != "converged":
        raise admm_grid.ConvergenceError(f"{result.study.name}: {result.message}")
    return result


def find_case(folder: Path, file: str, source: str) -> str:
    if not (found := sorted(folder.rglob(file))):
        raise admm_grid.InputError(f"{folder}: no {file} in or below this folder; it comes from {source}")
    return str(found[0])


def column(rows: list[Row], name: str, **where: object) -> list[Any]:
    """One column of the rows that have the given values."""
    return [row[name] for row in rows if all(row[key] == value for key, value in where.items())]


def legend(figure: Figure, columns: int) -> None:
    """The first panel's legend, above all panels."""
    handles = {handle.get_label(): handle for handle in figure.axes[0].get_legend_handles_labels()[0]}
    figure.legend(handles=list(handles.values()), loc="outside upper center", ncols=columns)


def series(number: int, **changes: object) -> dict[str, Any]:
    """A look that greyscale keeps apart from the others."""
    dashes = "-", (0, (4, 1.2)), (0, (1, 1)), (0, (5, 1, 1, 1)), (0, (2.2, 2.2)), (0, (8, 1.5))
    return {"color": f"C{number}", "ls": dashes[number], "marker": "os^DvX"[number], "ms": 2.8} | changes


def print_table(title: str, rows: list[dict[str, str]]) -> None:
    """In Markdown, aligned, so that it reads in a terminal and pastes into a page."""
    widths = {key: max(len(key), *(len(row[key]) for row in rows)) for key in rows[0]}
    print(f"{title}\n")
    for row in ({key: key for key in widths}, {key: "-" * width for key, width in widths.items()}, *rows):
        print("|", " | ".join(row[key].ljust(width) for key, width in widths.items()), "|")
    print()


def _letter(figure: Figure) -> None:
    """For a caption to refer to."""
    for axes, letter in zip(figure.axes * (len(figure.axes) > 1), ascii_lowercase, strict=False):
        title = axes.get_title()
        axes.set_title("")
        axes.set_title(f"({letter}) {title}", loc="left", size=8, pad=3)


def _table(rows: list[Row]) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()
