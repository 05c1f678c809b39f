"""What the three case studies of Girigoudar et al. share: the study, its profile table, and how a plan is checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import admm_grid
from experiments.common import Row, solved

STUDY = "ieee13-paper"
METHODS = ("quantile", "tuned")
LIMITS = ("v_min", "v_max", "q_min", "q_max")
CHECKS = {"in_sample": "In sample", "held_out": "Held out"}
PAGE_INCHES = 7.16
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
        return f"Profiles: {self.table.name if self.table else 'synthetic, not measured'}"

    def plan(self, overrides: Mapping[str, object]) -> admm_grid.Result:
        """Solved as in the paper: centrally, and without capping unless the overrides ask for it."""
        data = {"uncertainty.table": self.table and str(self.table), "uncertainty.held_out_days": self.held_out_days}
        given = {key: value for key, value in data.items() if value is not None}
        return solved(STUDY, {"solver.method": "central", "control.capping": False, **given, **overrides})


def checks(result: admm_grid.Result) -> dict[str, admm_grid.Validation]:
    return {check: admm_grid.validate(result, in_sample=check == "in_sample") for check in CHECKS}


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


def page_figure(rows: list[Row], height: float) -> Figure:
    """An empty figure, two columns wide, that names its data."""
    figure = Figure(figsize=(PAGE_INCHES, height))
    figure.supxlabel(rows[0]["data"], x=0.995, ha="right", size=7, color="dimgrey", parse_math=False)
    return figure
