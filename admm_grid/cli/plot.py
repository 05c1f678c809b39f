"""`admm-grid plot`."""

from pathlib import Path
from typing import Annotated

import typer

from agents.world import current_world


def plot(folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Result folders.")]) -> None:
    """Draw the figures of stored results, each into its own folder."""
    current_world().from_root(lambda: _draw(folders))


def _draw(paths: list[Path]) -> None:
    from admm_grid.report.folder import load_result, result_folder, save_figures

    results = {result_folder(path): load_result(path) for path in paths}
    for folder, result in results.items():
        for name in save_figures(result, folder):
            print(folder / name)
