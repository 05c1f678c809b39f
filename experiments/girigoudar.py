"""What the three case studies of Girigoudar et al. share: the study, its profile table, and how a plan is checked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import admm_grid
from experiments.common import PAGE_INCHES, Row, solved

STUDY = "ieee13-paper"
METHODS = {"quantile": "Quantile", "tuned": "Tuning"}
LIMITS = {"v_min": "Low voltage", "v_max": "High voltage", "q_min": "Absorption limit", "q_max": "Injection limit"}
# The regulator holds its own bus above 1.05 pu. With that bus exempt, the usual upper limit can be kept, and binds.
BOTH_LIMITS: dict[str, object] = {"network.exempt": ["rg60"], "network.v_max": 1.05}
SYNTHETIC = "Profiles: synthetic, not measured"
CHECKS = {"in_sample": "In sample", "held_out": "Held out"}
CHECKED_ON = {"in_sample": "the samples planned with", "held_out": "days not planned with"}
QUICK_SAMPLES = 240
OPTIONS: dict[str, dict[str, Any]] = {
    "--profiles": {"type": Path, "metavar": "TABLE", "help": "the 15 homes' PV and load; default: a synthetic table"},
    "--held-out-days": {"type": int, "metavar": "N", "help": "kept for validation; default: the study's"},
}


@dataclass(frozen=True)
class Profiles:
    """The table that the runs draw from, and how much of it they hold out; the study's own where None."""

    table: Path | None
    held_out_days: int | None

    @property
    def label(self) -> str:
        return f"Profiles: {self.table.name}" if self.table else SYNTHETIC

    def plan(self, overrides: Mapping[str, object]) -> admm_grid.Result:
        return solved(STUDY, self._keys(overrides))

    def study(self, overrides: Mapping[str, object]) -> admm_grid.Study:
        return admm_grid.load_study(STUDY, self._keys(overrides))

    def _keys(self, overrides: Mapping[str, object]) -> dict[str, object]:
        """Solved as in the paper: centrally, and without capping unless the overrides ask for it."""
        data = {"uncertainty.table": self.table and str(self.table), "uncertainty.held_out_days": self.held_out_days}
        given = {key: value for key, value in data.items() if value is not None}
        return {"solver.method": "central", "control.capping": False, **given, **overrides}


def sample_keys(quick: bool) -> dict[str, object]:
    return {"uncertainty.samples": QUICK_SAMPLES} if quick else {}


def checks(result: admm_grid.Result) -> dict[str, admm_grid.Validation]:
    return {check: admm_grid.validate(result, in_sample=check == "in_sample") for check in CHECKS}


def states(result: admm_grid.Result, check: str) -> admm_grid.SampleBlock:
    """All of a check's samples in one block."""
    blocks: list[admm_grid.SampleBlock] = []
    admm_grid.validate(result, in_sample=check == "in_sample", on_samples=blocks.append)
    arrays = [name for name, value in vars(blocks[0]).items() if isinstance(value, np.ndarray)]
    joined: Row = {name: np.concatenate([getattr(block, name) for block in blocks], axis=-1) for name in arrays}
    return replace(blocks[0], **joined)


def summary(result: admm_grid.Result, checked: Mapping[str, admm_grid.Validation]) -> Row:
    """Σ VUF, and the worst rate of each kind of limit (the paper's eq. 19)."""
    row: Row = {"forecast_vuf_percent": result.total_vuf_percent}
    for check, validation in checked.items():
        row[f"{check}_vuf_percent"] = validation.mean_total_vuf_percent
        for limit in (*LIMITS, "rating"):
            row[f"{check}_worst_{limit}"] = max(each.rate for each in validation.limits if each.limit == limit)
    return row


def cells(row: Row, check: str) -> dict[str, str]:
    """A summary as one line of a printed table."""
    rates = {limit: f"{row[f'{check}_worst_{limit}']:.3f}" for limit in (*LIMITS, "rating")}
    return rates | {"Σ VUF (%)": f"{row[f'{check}_vuf_percent']:.2f}"}


def page_figure(rows: list[Row], height: float, width: float = PAGE_INCHES) -> Figure:
    """An empty figure, which says so if its data are made up."""
    figure = Figure(figsize=(width, height))
    if rows[0]["data"] == SYNTHETIC:
        figure.supxlabel("Made-up profiles", x=0.995, ha="right", size=7, color="dimgrey")
    return figure
